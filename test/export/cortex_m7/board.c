/* Starts `make check` on QEMU's mps2-an500, and counts the instructions of each mrarl_step.
 *
 * With -icount shift=10 an instruction takes 1024 ns, and the board's timer ticks every 40 ns.
 */
#include <stdint.h>
#include <stdio.h>

#include "mrarl.h"

#define CPACR (*(volatile uint32_t *)0xe000ed88)
#define TIMER ((volatile uint32_t *)0x40000000) /* control, value, reload */
#define STACK_WORDS 4096
#define UNUSED 0xa5a5a5a5u

extern void _start(void);
mrarl_output __real_mrarl_step(mrarl_drive *drive, const mrarl_measurement *measurement);

static void reset(void) {
    CPACR |= 0xf << 20; /* the FPU */
    TIMER[2] = UINT32_MAX, TIMER[1] = UINT32_MAX, TIMER[0] = 1;
    _start();
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, reset};

mrarl_output __wrap_mrarl_step(mrarl_drive *drive, const mrarl_measurement *measurement) {
    volatile uint32_t *top;
    __asm volatile("mov %0, sp" : "=r"(top));
    for (int k = 1; k <= STACK_WORDS; k++) top[-k] = UNUSED;
    const uint32_t before = TIMER[1];
    const mrarl_output output = __real_mrarl_step(drive, measurement);
    const uint32_t ticks = before - TIMER[1];
    int depth = STACK_WORDS;
    while (depth > 0 && top[-depth] == UNUSED) depth--;
    printf("step %d %lu %d\n", output.state, (unsigned long)((uint64_t)ticks * 40 / 1024), 4 * depth);
    return output;
}
