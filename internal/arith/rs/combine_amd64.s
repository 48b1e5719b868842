//go:build !purego

#include "textflag.h"

#define FACTOR SI // the next factor
#define LEFT   CX // how many factors are left
#define ROW    DI // the next row
#define STRIDE DX
#define TABLE  BX

// SCALE_ROW sets product to the next row times the factor at that offset.
#define SCALE_ROW(offset, product) \
	MOVBQZX             offset(FACTOR), AX                  \
	VMOVDQU64           (ROW), product                      \
	VGF2P8AFFINEQB.BCST $0, (TABLE)(AX*8), product, product \
	ADDQ                STRIDE, ROW

#define XOR_OF_THREE $0x96 // as a truth table

// func combineGFNI512(sum *row, factors []byte, rows *byte, stride int, matrices *[256]uint64)
TEXT ·combineGFNI512(SB), NOSPLIT, $0-56
	MOVQ  factors_base+8(FP), FACTOR
	MOVQ  factors_len+16(FP), LEFT
	MOVQ  rows+32(FP), ROW
	MOVQ  stride+40(FP), STRIDE
	MOVQ  matrices+48(FP), TABLE
	VPXOR X0, X0, X0
	VPXOR X1, X1, X1
	SUBQ  $4, LEFT
	JB    rest

	PCALIGN $32
byFour:
	SCALE_ROW(0, Z2)
	SCALE_ROW(1, Z3)
	SCALE_ROW(2, Z4)
	SCALE_ROW(3, Z5)
	VPTERNLOGQ XOR_OF_THREE, Z2, Z3, Z0
	VPTERNLOGQ XOR_OF_THREE, Z4, Z5, Z1
	ADDQ       $4, FACTOR
	SUBQ       $4, LEFT
	JAE        byFour

rest:
	ADDQ $4, LEFT
	JZ   done

byOne:
	SCALE_ROW(0, Z2)
	VPXORQ Z2, Z0, Z0
	INCQ   FACTOR
	DECQ   LEFT
	JNZ    byOne

done:
	MOVQ      sum+0(FP), AX
	VPXORQ    Z1, Z0, Z0
	VMOVDQU64 Z0, (AX)
	VZEROUPPER
	RET

// ADD_QUARTER adds 64 bytes of the next row, times the matrix in Z4, to sum.
#define ADD_QUARTER(offset, sum) \
	VMOVDQU64      offset(ROW), Z5 \
	VGF2P8AFFINEQB $0, Z4, Z5, Z5  \
	VPXORQ         Z5, sum, sum

// func combineWideGFNI512(sum *values, factors []byte, rows *byte, stride int, matrices *[256]uint64)
TEXT ·combineWideGFNI512(SB), NOSPLIT, $0-56
	MOVQ  factors_base+8(FP), FACTOR
	MOVQ  factors_len+16(FP), LEFT
	MOVQ  rows+32(FP), ROW
	MOVQ  stride+40(FP), STRIDE
	MOVQ  matrices+48(FP), TABLE
	VPXOR X0, X0, X0
	VPXOR X1, X1, X1
	VPXOR X2, X2, X2
	VPXOR X3, X3, X3

	PCALIGN $32
next:
	MOVBQZX      (FACTOR), AX
	VPBROADCASTQ (TABLE)(AX*8), Z4
	ADD_QUARTER(0, Z0)
	ADD_QUARTER(64, Z1)
	ADD_QUARTER(128, Z2)
	ADD_QUARTER(192, Z3)
	INCQ         FACTOR
	ADDQ         STRIDE, ROW
	DECQ         LEFT
	JNZ          next

	MOVQ      sum+0(FP), AX
	VMOVDQU64 Z0, (AX)
	VMOVDQU64 Z1, 64(AX)
	VMOVDQU64 Z2, 128(AX)
	VMOVDQU64 Z3, 192(AX)
	VZEROUPPER
	RET

// ADD_ROW_GFNI adds the next row, times its factor, to the halves of a sum.
#define ADD_ROW_GFNI(front, back) \
	MOVBQZX        (FACTOR), AX      \
	VPBROADCASTQ   (TABLE)(AX*8), Y4 \
	VMOVDQU        (ROW), Y5         \
	VMOVDQU        32(ROW), Y6       \
	VGF2P8AFFINEQB $0, Y4, Y5, Y5    \
	VGF2P8AFFINEQB $0, Y4, Y6, Y6    \
	VPXOR          Y5, front, front  \
	VPXOR          Y6, back, back    \
	INCQ           FACTOR            \
	ADDQ           STRIDE, ROW

// func combineGFNI(sum *row, factors []byte, rows *byte, stride int, matrices *[256]uint64)
TEXT ·combineGFNI(SB), NOSPLIT, $0-56
	MOVQ factors_base+8(FP), FACTOR
	MOVQ factors_len+16(FP), LEFT
	MOVQ rows+32(FP), ROW
	MOVQ stride+40(FP), STRIDE
	MOVQ matrices+48(FP), TABLE

	// Rows go to two sums in turn, so that no addition waits for the last.
	VPXOR Y0, Y0, Y0
	VPXOR Y1, Y1, Y1
	VPXOR Y2, Y2, Y2
	VPXOR Y3, Y3, Y3

	PCALIGN $32
next:
	ADD_ROW_GFNI(Y0, Y1)
	DECQ LEFT
	JZ   done
	ADD_ROW_GFNI(Y2, Y3)
	DECQ LEFT
	JNZ  next

done:
	MOVQ    sum+0(FP), AX
	VPXOR   Y2, Y0, Y0
	VPXOR   Y3, Y1, Y1
	VMOVDQU Y0, (AX)
	VMOVDQU Y1, 32(AX)
	VZEROUPPER
	RET

#define BY_LOW  Y2 // the factor times each low nibble
#define BY_HIGH Y3
#define NIBBLE  Y4 // 0x0F in every byte

// ADD_HALF_AVX2 looks up the products of both nibbles of 32 bytes, and adds them to sum.
#define ADD_HALF_AVX2(bytes, sum) \
	VMOVDQU bytes, Y5       \
	VPSRLQ  $4, Y5, Y6      \
	VPAND   NIBBLE, Y5, Y5  \
	VPAND   NIBBLE, Y6, Y6  \
	VPSHUFB Y5, BY_LOW, Y5  \
	VPSHUFB Y6, BY_HIGH, Y6 \
	VPXOR   Y5, Y6, Y5      \
	VPXOR   Y5, sum, sum

// func combineAVX2(sum *row, factors []byte, rows *byte, stride int, products *[256][2][16]byte)
TEXT ·combineAVX2(SB), NOSPLIT, $0-56
	MOVQ factors_base+8(FP), FACTOR
	MOVQ factors_len+16(FP), LEFT
	MOVQ rows+32(FP), ROW
	MOVQ stride+40(FP), STRIDE
	MOVQ products+48(FP), TABLE

	MOVL         $0x0F, AX
	VMOVD        AX, X4
	VPBROADCASTB X4, NIBBLE
	VPXOR        Y0, Y0, Y0
	VPXOR        Y1, Y1, Y1

	PCALIGN $32
next:
	MOVBQZX        (FACTOR), AX
	SHLQ           $5, AX
	VBROADCASTI128 (TABLE)(AX*1), BY_LOW
	VBROADCASTI128 16(TABLE)(AX*1), BY_HIGH
	ADD_HALF_AVX2((ROW), Y0)
	ADD_HALF_AVX2(32(ROW), Y1)
	INCQ           FACTOR
	ADDQ           STRIDE, ROW
	DECQ           LEFT
	JNZ            next

	MOVQ    sum+0(FP), AX
	VMOVDQU Y0, (AX)
	VMOVDQU Y1, 32(AX)
	VZEROUPPER
	RET
