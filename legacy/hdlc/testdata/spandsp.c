/* Runs spandsp's HDLC on standard input and output.
 *
 *   spandsp encode|decode 16|32 [REPEATS]
 *
 * Frames are a 16-bit big-endian length and the octets. The line is packed most
 * significant bit first, as spandsp has it. With REPEATS the work is done that
 * often, and the output is the seconds of CPU time that it took. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <spandsp.h>

static uint8_t in[1 << 22], out[1 << 23];
static size_t in_size, in_at, out_size;
static hdlc_tx_state_t *tx;
static int drained;

static void on_frame(void *user, const uint8_t *frame, int size, int ok) {
    if (size < 0 || !ok) return; /* a change of status, or a bad frame */
    out[out_size++] = size >> 8;
    out[out_size++] = size;
    memcpy(out + out_size, frame, size);
    out_size += size;
}

static void on_underflow(void *user) {
    if ((drained = in_at >= in_size)) return;
    size_t size = in[in_at] << 8 | in[in_at + 1];
    if (hdlc_tx_frame(tx, in + in_at + 2, size) != 0) exit(3);
    in_at += 2 + size;
}

static void encode(int crc32) {
    tx = hdlc_tx_init(NULL, crc32, 1, 0, on_underflow, NULL);
    hdlc_tx_flags(tx, 2);
    for (in_at = drained = 0; !drained;) out[out_size++] = hdlc_tx_get_byte(tx);
    out_size += hdlc_tx_get(tx, out + out_size, 4);
    hdlc_tx_free(tx);
}

static void decode(int crc32) {
    hdlc_rx_state_t *rx = hdlc_rx_init(NULL, crc32, 0, 1, on_frame, NULL);
    hdlc_rx_put(rx, in, in_size);
    hdlc_rx_free(rx);
}

int main(int argc, char **argv) {
    if (argc < 3) return 2;
    in_size = fread(in, 1, sizeof in, stdin);
    clock_t began = clock();
    for (int left = argc > 3 ? atoi(argv[3]) : 1; left > 0; left--) {
        out_size = 0;
        (strcmp(argv[1], "encode") == 0 ? encode : decode)(atoi(argv[2]) == 32);
    }
    if (argc > 3)
        printf("%f", (double)(clock() - began) / CLOCKS_PER_SEC);
    else
        fwrite(out, 1, out_size, stdout);
    return 0;
}
