//go:build !purego

#include "textflag.h"

#define FACTOR SI // the next factor
#define LEFT   CX // how many factors are left
#define ROW    DI // the next row
#define STRIDE DX
#define TABLE  BX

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
