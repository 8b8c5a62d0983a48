/* The samples that were recorded from Python at the export. They are in recording.c. */
#include <math.h>

#include "mrarl.h"

typedef struct {
    enum { NOTHING, SET_TORQUE, STOP, RESET } action; /* before the step */
    double setpoint[2];
    bool measured;
#if MRARL_PHASES
    mrarl_phase_measurement measurement;
    mrarl_phase_output output;
#else
    mrarl_measurement measurement;
    mrarl_output output;
#endif
} recorded_step;

typedef struct {
    const char *title;
    const uint64_t *start; /* the state before the first step */
    const recorded_step *steps;
    int count;
} excerpt;

extern const excerpt excerpts[]; /* the last has no title */
