/* The controller of one doubly fed induction machine, with its protection.
 *
 * It is `mrarl_ros.PhaseDrive` if MRARL_PHASES is 1, and `mrarl_ros.Drive` if it is 0, translated
 * to C99 for the parameters that it was exported with. It uses no heap, no stdio and no global
 * state, and needs a double-precision FPU. Units are SI, and signs are a motor's.
 *
 * No call may interrupt another on the same drive. Different drives share nothing.
 */
#ifndef MRARL_H
#define MRARL_H

#include <stdbool.h>
#include <stdint.h>

#include "mrarl_config.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Either kind of drive */

/* All the memory of one drive. Its members are private. It may be copied or moved between calls. */
typedef struct {
    union { double real; int64_t integer; } state[MRARL_STATE_WORDS];
    double scratch[MRARL_SCRATCH_WORDS];
    bool initialised;
} mrarl_drive;

/* The parameters and the first state, with the fingerprint of the code that they fit. */
typedef struct { uint64_t fingerprint, checksum, words[MRARL_STATE_WORDS]; } mrarl_image;
extern const mrarl_image mrarl_initial_image;

typedef enum { MRARL_RUNNING, MRARL_STOPPING, MRARL_OFF, MRARL_TRIPPED } mrarl_state;

/* R1, R2, omega_r, L1, L2, Lm, leakage and the rest of `Drive.parameters`. The speed is electrical,
 * and the rotor is referred to the stator. */
typedef struct { double MRARL_PARAMETER_NAMES; } mrarl_parameters;
typedef struct { mrarl_parameters value, standard_deviation; } mrarl_estimate;

typedef struct {
    const char *key;   /* as in the manual's tables of faults and diagnostics */
    int level;         /* 1 is a warning, 2 an error */
    double since;      /* s of the drive's time */
    double detail;     /* the figure that goes with some keys, such as the measured rate */
    const char *cause; /* of a trip, otherwise empty. A phase drive gives the key of the fault. */
} mrarl_diagnostic;

/* Start running from `&mrarl_initial_image`. Returns false if the image is damaged or was made for
 * other code. Such a drive keeps its pulses blocked. */
bool mrarl_init(mrarl_drive *drive, const mrarl_image *image);

/* Set the torque in N m, with the stator's flux in Wb or, on the grid, its reactive power in var.
 * For a phase drive, a flux of 0 is the rated one. Like every function that takes a setpoint, this
 * returns false, and keeps the old setpoint, for one that is not finite or not possible. */
bool mrarl_set_torque(mrarl_drive *drive, double torque, double flux_or_reactive_power);

/* Begin an orderly stop. Keep stepping until the state is MRARL_OFF. */
void mrarl_stop(mrarl_drive *drive);

/* Leave MRARL_OFF or MRARL_TRIPPED, with a soft start. What was learned stays. */
void mrarl_reset(mrarl_drive *drive);

/* Return the machine's parameters as they are estimated now. */
mrarl_estimate mrarl_read_estimate(mrarl_drive *drive);

/* Fill in the active diagnostics, the most severe first, and return how many entries that is. */
int mrarl_read_diagnostics(mrarl_drive *drive, mrarl_diagnostic found[MRARL_DIAGNOSTIC_KINDS]);

#if MRARL_PHASES

/* A phase drive. Signals are instantaneous values of the phases a, b and c, in each winding's own
 * amperes and volts. Speeds and angles are mechanical. */

/* The signals at the start of a PWM period. Set one that you do not measure to NAN. */
typedef struct {
    double i_s[3], i_r[3]; /* the stator's and the rotor's currents; phase c is optional */
    double angle;          /* the encoder's, in rad, with any offset */
    double u_dc;           /* the voltage of the DC link */
    double u_s[3], u_g[3]; /* on the grid: the voltages on the stator's and the grid's side */
    double breaker_closed; /* optional: the contactor's auxiliary contact, 1 or 0 */
    double fault;          /* optional: not 0 while the converter or its crowbar blocks the pulses */
    double elapsed;        /* s since the last measurement; 0 stands for the periods that were stepped */
} mrarl_phase_measurement;

typedef struct {
    double duty_s[3], duty_r[3]; /* from 0 to 1, to apply after `delay_steps` periods */
    bool enable;                 /* false: block the pulses of both bridges */
    bool breaker;                /* true: close the stator's contactor */
    mrarl_state state;           /* a start counts as MRARL_RUNNING */
    const char *stage;           /* of the sequence; setpoints are followed in "running" */
} mrarl_phase_output;

/* Run one PWM period. Call it every MRARL_SAMPLE_PERIOD, with NULL if no measurement came. With the
 * first measurement, the drive begins to commission the machine and to connect it to the grid. */
mrarl_phase_output mrarl_step_phases(mrarl_drive *drive, const mrarl_phase_measurement *measurement);

/* Set the stator's active power in W. The second value is that of `mrarl_set_torque`. */
bool mrarl_set_power(mrarl_drive *drive, double power, double flux_or_reactive_power);

/* Set the shaft's speed in rad/s. This needs `mechanics.inertia` in the parameter file. */
bool mrarl_set_speed(mrarl_drive *drive, double speed, double flux_or_reactive_power);

#else

/* A dq drive. Amplitudes are peak values, speeds are electrical, and the rotor is referred to the
 * stator. Arrays of four hold the stator's d and q axes, and then the rotor's. */

typedef struct {
    double currents[4];
    double applied[4]; /* the voltages over the period just ended; the grid's, as measured */
    bool has_applied;  /* false if the converter does not report them; on the grid it must */
    double speed;      /* NAN if it is not measured */
    double elapsed;    /* s since the last measurement; 0 stands for the periods that were stepped */
} mrarl_measurement;

typedef struct {
    double voltages[4]; /* to apply after `delay_steps` periods */
    bool enable;        /* false: block the pulses. Zero volts would short a magnetised machine. */
    mrarl_state state;
} mrarl_output;

/* Run one control period. Call it every MRARL_SAMPLE_PERIOD, with NULL if no measurement came. */
mrarl_output mrarl_step(mrarl_drive *drive, const mrarl_measurement *measurement);

/* Set the four currents. On the grid this is refused. */
bool mrarl_set_currents(mrarl_drive *drive, const double currents[4]);

#endif

#ifdef __cplusplus
}
#endif

#endif
