"""Where each released module and name is now. All paths are within `mrarl_ros`.

A row gives the old module, its present one, and then each old name that the present module does
not have: as `name` in that module, or as `module:name`. A package's row also covers its modules,
unless they have rows of their own.
"""

# fmt: off
MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "bags":                     ("io.bags", {}),
    "bags.replay":              ("analysis.logs.replay", {"Replay": "compat.replay:LoopReplay"}),
    "bags.review":              ("analysis.logs.review", {"Judge": "LogEvaluator"}),
    "bags.timeline":            ("analysis.logs.timeline", {}),
    "graph":                    ("ros.graph", {}),
    "kernels":                  ("codegen", {}),
    "kernels.jit":              ("codegen.jit", {"COMPILED": "compat.kernels:COMPILED"}),
    "kernels.linalg":           ("numerics.linalg", {}),
    "law":                      ("mrarl", {}),
    "law.actor":                ("mrarl.actor", {"hand_over": "compensate_estimate_change"}),
    "law.checks":               ("numerics.checks", {}),
    "law.continuous_dither":    ("mrarl.continuous.dither", {}),
    "law.continuous_equations": ("mrarl.continuous.equations", {}),
    "law.continuous_solver":    ("mrarl.continuous.solver", {}),
    "law.critic":               ("mrarl.critic", {"restart": "compat.critic:restart"}),
    "law.jit":                  ("codegen.jit", {"COMPILED": "compat.kernels:COMPILED"}),
    "law.limit":                ("numerics.limit", {}),
    "law.linalg":               ("numerics.linalg", {}),
    "law.predictor":            ("mrarl.predictor", {
        "believe": "reinitialise", "remember": "record_command",
    }),
    "law.sampling":             ("numerics.sampling", {
        "block": "numerics.linalg:block", "greedy": "numerics.riccati:riccati_step",
        "hold": "zero_order_hold",
    }),
    "law.step":                 ("mrarl.step", {
        "match": "match_reference_model", "regular": "is_regular",
    }),
    "law.struct":               ("codegen.struct", {}),
    "messages":                 ("io.messages", {}),
    "motor":                    ("dfim", {}),
    "motor.checkpoint":         ("compat.control_loop", {}),
    "motor.comparison":         ("analysis.comparison", {}),
    "motor.continuous_run":     ("analysis.continuous_run", {}),
    "motor.evaluation":         ("analysis.evaluation", {}),
    "motor.health":             ("compat.control_loop", {"Finding": "HealthFinding"}),
    "motor.history":            ("analysis.history", {}),
    "motor.interface":          ("control.interface", {
        "Law": "CurrentController", "Kernel": "ControllerKernel",
        "Sample": "ControllerInputs", "Answer": "ControllerOutputs",
    }),
    "motor.loop":               ("compat.control_loop", {}),
    "motor.loop_step":          ("compat.control_loop", {}),
    "motor.model":              ("dfim.model", {
        name: f"dfim.signals:{name}" for name in ("CURRENTS", "PARAMETERS", "VOLTAGES")
    }),
    "motor.plant":              ("sim.plant", {}),
    "motor.plant_step":         ("sim.plant_step", {}),
    "motor.precompile":         ("precompile", {}),
    "motor.simulation":         ("sim.simulation", {}),
    "nodes":                    ("ros.nodes", {}),
    "nodes.controller":         ("ros.nodes.controller", {
        "ControllerNode": "compat.nodes:LoopControllerNode",
    }),
    "nodes.saver":              ("ros.nodes.saver", {"Saver": "compat.nodes:LoopSaver"}),
    "nodes.status":             ("ros.nodes.status", {"Status": "compat.nodes:Status"}),
    "report.standings":         ("report.ranking", {}),
    "toolchain":                ("ros.toolchain", {}),
}
# fmt: on
