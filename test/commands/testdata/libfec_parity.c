/* Reads blocks of 207 bytes, and writes libfec's 48 parity bytes for each. */
#include <fec.h>
#include <stdio.h>

int main(void) {
    void *code = init_rs_char(8, 0x11D, 1, 1, 48, 0);
    unsigned char data[207], parity[48];
    while (code && fread(data, sizeof data, 1, stdin) == 1) {
        encode_rs_char(code, data, parity);
        fwrite(parity, sizeof parity, 1, stdout);
    }
    return !code;
}
