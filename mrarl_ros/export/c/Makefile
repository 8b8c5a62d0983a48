# make        builds libmrarl.a and the example
# make run    runs the example
# make check  replays samples that were recorded from Python, and compares the voltages
#
# For another target, set CC, AR and CFLAGS. Never add -ffast-math.

CFLAGS ?= -O2
NEEDED = -std=c99 -Wall -Wextra -Werror -ffp-contract=off -fno-math-errno -fwrapv
LDLIBS += -lm

all: libmrarl.a example

libmrarl.a: mrarl.o kernels.o runtime.o image.o
	$(AR) rcs $@ $^

example: main.o libmrarl.a
replay: check.o recording.o libmrarl.a
example replay:
	$(CC) $(CFLAGS) $(LDFLAGS) $^ $(LDLIBS) -o $@

%.o: %.c $(wildcard *.h)
	$(CC) $(NEEDED) $(CFLAGS) -c $< -o $@

run: example
	./example < example_input.txt

check: replay
	./replay

clean:
	rm -f *.o libmrarl.a example replay

.PHONY: all run check clean
