"""The drive's diagnostics and figures, on the diagnostics topic and in the log."""

from __future__ import annotations

from mrarl_ros.drive.diagnostics import ERROR, OK, Diagnostic
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.ros.nodes.base import Base

PERIOD = 0.5  # s


class Diagnostics:
    """Publishes twice a second, and at once after a change of state or of the diagnostics."""

    def __init__(self, node: Base) -> None:
        self._node = node
        self._due = 0.0
        self._last_status: object = None
        self._logged: set[str] = set()
        self._errors: set[str] = set()  # those that held at the last update
        self._delay_logged = False

    def begin(self, drive: Drive | PhaseDrive) -> None:
        """Start on a newly configured drive, and log whether the paper's assumptions hold."""
        self._logged, self._errors, self._delay_logged = set(), set(), False
        if assessment := drive.assumptions():
            for failure in assessment.failures:
                self._node.log.warning(failure)
            self._node.log.info(assessment.verdict)

    def update(
        self, now: float, lifecycle: str, drive: Drive | PhaseDrive, findings: list[Diagnostic]
    ) -> None:
        """Log and publish the lifecycle state and the active diagnostics."""
        self.log(drive, findings)
        findings = sorted(findings, key=lambda finding: -finding.level)
        status = (lifecycle, drive.state, [finding.key for finding in findings])
        if now >= self._due or status != self._last_status:
            self._due, self._last_status, figures = now + PERIOD, status, drive.figures()
            self._confirm_delay(figures.get("delay_steps_seen"), drive)
            self._node.diagnose(
                findings[0].level if findings else OK,
                "; ".join(one.text for one in findings if not _is_repeated(one, findings))
                or lifecycle,
                {**figures, "state": lifecycle, "drive": drive.state},
            )

    def _confirm_delay(self, seen: object, drive: Drive | PhaseDrive) -> None:
        """Log once that the measured delay is `delay_steps`. Any other delay is a diagnostic."""
        if seen == drive.values["delay_steps"] and not self._delay_logged:
            self._delay_logged = True
            self._node.log.info(f"the applied voltages confirm delay_steps: {seen}")

    def log(self, drive: Drive | PhaseDrive, findings: list[Diagnostic]) -> None:
        """Log a warning once, however brief its cause, and an error each time that it begins."""
        errors = {finding.key for finding in findings if finding.level == ERROR}
        self._logged -= errors - self._errors
        self._errors = errors
        self._logged |= {one.key for one in findings if _is_repeated(one, findings)}
        for _, level, key, text in (*findings, *drive.history):
            if key not in self._logged:
                self._logged.add(key)
                if level == ERROR:  # rclpy allows one severity for each line of code
                    self._node.log.error(text)
                else:
                    self._node.log.warning(text)


def _is_repeated(finding: Diagnostic, findings: list[Diagnostic]) -> bool:
    """The message of a phase drive's trip includes that of its fault."""
    trips = (other.text for other in findings if other.key == "trip" != finding.key)
    return any(finding.text in text for text in trips)
