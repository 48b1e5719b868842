//go:build !purego

#include "textflag.h"

#define PAYLOADS SI // moved on to the tile's first row
#define STARTS   BX
#define BLOCK    DI // the next row
#define COLUMNS  DX
#define LEFT     CX // rows after this tile

// ZIP takes bytes from a and b in turn. a gets the front of the result.
#define ZIP(a, b, back) \
	MOVO      a, back \
	PUNPCKLBW b, a    \
	PUNPCKHBW b, back

// SHUFFLE is a perfect shuffle of the 128 bytes in X0 to X7: it rotates the seven
// bits of each byte's index left by one. Three of them turn 8 runs of 16 bytes
// into 16 runs of 8, and four turn them back.
#define SHUFFLE \
	ZIP(X0, X4, X8)  \
	ZIP(X1, X5, X9)  \
	ZIP(X2, X6, X10) \
	ZIP(X3, X7, X11) \
	MOVO X3, X6      \
	MOVO X2, X4      \
	MOVO X1, X2      \
	MOVO X8, X1      \
	MOVO X9, X3      \
	MOVO X10, X5     \
	MOVO X11, X7

#define LOAD_COLUMN(i, bytes) \
	MOVQ  (8*i)(STARTS), AX \
	MOVOU (PAYLOADS)(AX*1), bytes

#define STORE_COLUMN(i, bytes) \
	MOVQ  (8*i)(STARTS), AX \
	MOVOU bytes, (PAYLOADS)(AX*1)

#define LOAD_TWO_ROWS(bytes) \
	MOVQ   (BLOCK), bytes            \
	MOVHPS (BLOCK)(COLUMNS*1), bytes \
	LEAQ   (BLOCK)(COLUMNS*2), BLOCK

#define STORE_TWO_ROWS(bytes) \
	MOVQ   bytes, (BLOCK)            \
	MOVHPS bytes, (BLOCK)(COLUMNS*1) \
	LEAQ   (BLOCK)(COLUMNS*2), BLOCK

// NEXT_TILE goes on to tile, stepping back first if less than a tile is left.
// It falls through when no row is.
#define NEXT_TILE \
	ADDQ  $16, PAYLOADS  \
	SUBQ  $16, LEFT      \
	JGE   tile           \
	ADDQ  LEFT, PAYLOADS \
	MOVQ  LEFT, AX       \
	IMULQ COLUMNS, AX    \
	ADDQ  AX, BLOCK      \
	CMPQ  LEFT, $-16     \
	MOVQ  $0, LEFT       \
	JNE   tile

// func splitStrip(payloads []byte, starts *strip, block []byte, columns, rows int)
TEXT ·splitStrip(SB), NOSPLIT, $0-72
	MOVQ payloads_base+0(FP), PAYLOADS
	MOVQ starts+24(FP), STARTS
	MOVQ block_base+32(FP), BLOCK
	MOVQ columns+56(FP), COLUMNS
	MOVQ rows+64(FP), LEFT
	SUBQ $16, LEFT

tile:
	LOAD_TWO_ROWS(X0)
	LOAD_TWO_ROWS(X1)
	LOAD_TWO_ROWS(X2)
	LOAD_TWO_ROWS(X3)
	LOAD_TWO_ROWS(X4)
	LOAD_TWO_ROWS(X5)
	LOAD_TWO_ROWS(X6)
	LOAD_TWO_ROWS(X7)
	SHUFFLE
	SHUFFLE
	SHUFFLE
	SHUFFLE
	STORE_COLUMN(7, X7)
	STORE_COLUMN(6, X6)
	STORE_COLUMN(5, X5)
	STORE_COLUMN(4, X4)
	STORE_COLUMN(3, X3)
	STORE_COLUMN(2, X2)
	STORE_COLUMN(1, X1)
	STORE_COLUMN(0, X0)
	NEXT_TILE
	RET

// func joinStrip(payloads []byte, starts *strip, block []byte, columns, rows int)
TEXT ·joinStrip(SB), NOSPLIT, $0-72
	MOVQ payloads_base+0(FP), PAYLOADS
	MOVQ starts+24(FP), STARTS
	MOVQ block_base+32(FP), BLOCK
	MOVQ columns+56(FP), COLUMNS
	MOVQ rows+64(FP), LEFT
	SUBQ $16, LEFT

tile:
	LOAD_COLUMN(0, X0)
	LOAD_COLUMN(1, X1)
	LOAD_COLUMN(2, X2)
	LOAD_COLUMN(3, X3)
	LOAD_COLUMN(4, X4)
	LOAD_COLUMN(5, X5)
	LOAD_COLUMN(6, X6)
	LOAD_COLUMN(7, X7)
	SHUFFLE
	SHUFFLE
	SHUFFLE
	STORE_TWO_ROWS(X0)
	STORE_TWO_ROWS(X1)
	STORE_TWO_ROWS(X2)
	STORE_TWO_ROWS(X3)
	STORE_TWO_ROWS(X4)
	STORE_TWO_ROWS(X5)
	STORE_TWO_ROWS(X6)
	STORE_TWO_ROWS(X7)
	NEXT_TILE
	RET
