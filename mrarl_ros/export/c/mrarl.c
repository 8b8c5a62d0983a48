/* The functions of mrarl.h. Each passes its arguments to a kernel, and decides nothing itself. */
#include "mrarl.h"

#include <string.h>

#include "bindings.h"

#define PARAMETERS ((int32_t)(sizeof(mrarl_parameters) / sizeof(double)))

static core_state *core(mrarl_drive *drive) { return (void *)&drive->state[MRARL_CORE_AT]; }
static controller_state *controller(mrarl_drive *drive) { return (void *)&drive->state[MRARL_CONTROLLER_AT]; }
static mr_array vector(double *data, int32_t length) { return (mr_array){data, length, 1}; }

static mr_context begin(mrarl_drive *drive) {
    return (mr_context){drive->scratch, drive->scratch + MRARL_SCRATCH_WORDS, NULL, MR_NO_FAULT, 0};
}

/* Where Python would have raised an exception, the drive trips. */
static void finish(mrarl_drive *drive, mr_context *mr) {
    if (mr->fault == MR_NO_FAULT) return;
    *mr = begin(drive);
    call_trip_for_internal_fault(mr, core(drive));
}

bool mrarl_init(mrarl_drive *drive, const mrarl_image *image) {
    uint64_t checksum = 0xcbf29ce484222325u; /* FNV-1a, over whole words */
    for (int k = 0; k < MRARL_STATE_WORDS; k++) checksum = (checksum ^ image->words[k]) * 0x100000001b3u;
    drive->initialised = image->fingerprint == MRARL_FINGERPRINT && image->checksum == checksum;
    if (drive->initialised) memcpy(drive->state, image->words, sizeof drive->state);
    return drive->initialised;
}

void mrarl_stop(mrarl_drive *drive) {
    mr_context mr = begin(drive);
    if (drive->initialised) call_stop(&mr, core(drive));
    finish(drive, &mr);
}

void mrarl_reset(mrarl_drive *drive) {
    mr_context mr = begin(drive);
    if (drive->initialised) call_reset(&mr, core(drive), controller(drive));
    finish(drive, &mr);
}

mrarl_estimate mrarl_read_estimate(mrarl_drive *drive) {
    double value[PARAMETERS] = {0.0}, deviation[PARAMETERS] = {0.0};
    mr_context mr = begin(drive);
    if (drive->initialised)
        call_estimate(&mr, core(drive), controller(drive), vector(value, PARAMETERS), vector(deviation, PARAMETERS));
    finish(drive, &mr);
    mrarl_estimate estimate;
    memcpy(&estimate.value, value, sizeof value);
    memcpy(&estimate.standard_deviation, deviation, sizeof deviation);
    return estimate;
}

int mrarl_read_diagnostics(mrarl_drive *drive, mrarl_diagnostic found[MRARL_DIAGNOSTIC_KINDS]) {
    mr_context mr = begin(drive);
    int count = 0;
    for (int kind = 0; drive->initialised && kind < MRARL_DIAGNOSTIC_KINDS; kind++) {
        const diagnostic_result now = call_diagnostic(&mr, core(drive), kinds[kind].index);
        if (!now._0) continue;
        const char *cause = kinds[kind].index == MRARL_TRIP ? trip_causes[(int)now._2] : "";
        found[count++] = (mrarl_diagnostic){kinds[kind].key, kinds[kind].level, now._1, now._2, cause};
    }
    return count;
}

#if MRARL_PHASES

static bool set_setpoint(mrarl_drive *drive, int mode, double value, double second) {
    mr_context mr = begin(drive);
    return drive->initialised && call_set_setpoint(&mr, core(drive), mode, value, second);
}

bool mrarl_set_torque(mrarl_drive *drive, double torque, double second) {
    return set_setpoint(drive, MRARL_TORQUE_MODE, torque, second);
}

bool mrarl_set_power(mrarl_drive *drive, double power, double second) {
    return set_setpoint(drive, MRARL_POWER_MODE, power, second);
}

bool mrarl_set_speed(mrarl_drive *drive, double speed, double second) {
    return set_setpoint(drive, MRARL_SPEED_MODE, speed, second);
}

mrarl_phase_output mrarl_step_phases(mrarl_drive *drive, const mrarl_phase_measurement *m) {
    mrarl_phase_output output = {{0.5, 0.5, 0.5}, {0.5, 0.5, 0.5}, false, false, MRARL_TRIPPED, "tripped"};
    if (!drive->initialised) return output;
    mr_context mr = begin(drive);
    if (m) {
        double signals[] = {m->i_s[0], m->i_s[1], m->i_s[2], m->i_r[0], m->i_r[1], m->i_r[2],
                            m->angle,  m->u_dc,   m->u_s[0], m->u_s[1], m->u_s[2], m->u_g[0],
                            m->u_g[1], m->u_g[2], m->breaker_closed,    m->fault};
        const double elapsed = m->elapsed == 0.0 ? (double)NAN : m->elapsed;
        call_sample_after(&mr, core(drive), controller(drive), elapsed, vector(signals, 16));
    } else {
        call_skip_period(&mr, core(drive));
    }
    finish(drive, &mr);
    const outputs_result rest = call_outputs(&mr, core(drive), vector(output.duty_s, 3), vector(output.duty_r, 3));
    output.enable = rest._0;
    output.breaker = rest._1;
    output.state = (mrarl_state)rest._2;
    output.stage = stages[rest._3];
    return output;
}

#else

static bool set_reference(mrarl_drive *drive, bool by_currents, double setpoint[4]) {
    mr_context mr = begin(drive);
    return drive->initialised && call_set_reference(&mr, core(drive), by_currents, vector(setpoint, 4));
}

bool mrarl_set_torque(mrarl_drive *drive, double torque, double flux_or_reactive_power) {
    return set_reference(drive, false, (double[]){torque, flux_or_reactive_power, 0.0, 0.0});
}

bool mrarl_set_currents(mrarl_drive *drive, const double currents[4]) {
    return set_reference(drive, true, (double[]){currents[0], currents[1], currents[2], currents[3]});
}

mrarl_output mrarl_step(mrarl_drive *drive, const mrarl_measurement *m) {
    mrarl_output output = {{0.0}, false, MRARL_TRIPPED};
    if (!drive->initialised) return output;
    mr_context mr = begin(drive);
    if (m) {
        double signals[9] = {[8] = m->speed};
        memcpy(signals, m->currents, sizeof m->currents);
        if (m->has_applied) memcpy(signals + 4, m->applied, sizeof m->applied);
        const double elapsed = m->elapsed == 0.0 ? (double)NAN : m->elapsed;
        call_sample_after(&mr, core(drive), controller(drive), elapsed, vector(signals, 9), m->has_applied);
    } else {
        call_skip_period(&mr, core(drive));
    }
    finish(drive, &mr);
    const outputs_result rest = call_outputs(&mr, core(drive), vector(output.voltages, 4));
    output.enable = rest._0;
    output.state = (mrarl_state)rest._1;
    return output;
}

#endif
