//go:build !purego

#include "textflag.h"

// A block is a polynomial of 128 bits, highest power first, so its bytes are
// reversed on the way into a register.
DATA reversal<>+0(SB)/8, $0x08090A0B0C0D0E0F
DATA reversal<>+8(SB)/8, $0x0001020304050607
GLOBL reversal<>(SB), RODATA|NOPTR, $16

#define NEXT     SI
#define LEFT     CX // bytes from NEXT on
#define REVERSAL X8
#define BY_ONE   X9 // the factors that move a block on by one
#define BY_FOUR  X10

#define LOAD(offset, block) \
	VMOVDQU offset(NEXT), block \
	VPSHUFB REVERSAL, block, block

// FOLD moves sum on to where block stands, and adds the two.
#define FOLD(factors, block, sum) \
	VPCLMULQDQ $0x00, factors, sum, X5  \
	VPCLMULQDQ $0x11, factors, sum, sum \
	VPXOR      block, X5, X5            \
	VPXOR      X5, sum, sum

// func fold(rest *[16]byte, register uint32, blocks []byte, factors *[4]uint64)
TEXT ·fold(SB), NOSPLIT, $0-48
	MOVQ    blocks_base+16(FP), NEXT
	MOVQ    blocks_len+24(FP), LEFT
	MOVQ    factors+40(FP), AX
	VMOVDQU (AX), BY_ONE
	VMOVDQU 16(AX), BY_FOUR
	VMOVDQU reversal<>(SB), REVERSAL

	LOAD(0, X0)
	LOAD(16, X1)
	LOAD(32, X2)
	LOAD(48, X3)

	// The register is added to the first 32 bits.
	MOVL    register+8(FP), AX
	VMOVD   AX, X4
	VPSLLDQ $12, X4, X4
	VPXOR   X4, X0, X0

byFour:
	ADDQ $64, NEXT
	SUBQ $64, LEFT
	CMPQ LEFT, $64
	JB   joinLanes
	LOAD(0, X4)
	FOLD(BY_FOUR, X4, X0)
	LOAD(16, X4)
	FOLD(BY_FOUR, X4, X1)
	LOAD(32, X4)
	FOLD(BY_FOUR, X4, X2)
	LOAD(48, X4)
	FOLD(BY_FOUR, X4, X3)
	JMP  byFour

joinLanes:
	FOLD(BY_ONE, X1, X0)
	FOLD(BY_ONE, X2, X0)
	FOLD(BY_ONE, X3, X0)

byOne:
	SUBQ $16, LEFT
	JB   done
	LOAD(0, X4)
	FOLD(BY_ONE, X4, X0)
	ADDQ $16, NEXT
	JMP  byOne

done:
	MOVQ    rest+0(FP), AX
	VPSHUFB REVERSAL, X0, X0
	VMOVDQU X0, (AX)
	RET
