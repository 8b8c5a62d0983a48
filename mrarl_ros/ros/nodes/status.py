"""The drive's findings and figures, on the diagnostics topic and in the log."""

from __future__ import annotations

from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.findings import ERROR, OK, Event
from mrarl_ros.ros.nodes.base import Base

PERIOD = 0.5  # s


class Diagnostics:
    """Publishes twice a second, and at once after a change of state or of the findings."""

    def __init__(self, node: Base) -> None:
        self._node = node
        self._due = 0.0
        self._headline: object = None
        self._logged: set[str] = set()
        self._errors: set[str] = set()  # those that held at the last update
        self._told_delay = False

    def begin(self, drive: Drive) -> None:
        """Turn to a new drive, and say whether the paper's assumptions hold for it."""
        self._logged, self._errors, self._told_delay = set(), set(), False
        if assessment := drive.assumptions():
            for failure in assessment.failures:
                self._node.log.warning(failure)
            self._node.log.info(assessment.verdict)

    def update(self, now: float, lifecycle: str, drive: Drive, findings: list[Event]) -> None:
        """Take the node's state, and all that is wrong now."""
        self.log(drive, findings)
        findings = sorted(findings, key=lambda finding: -finding.level)
        headline = (lifecycle, drive.state, [finding.key for finding in findings])
        if now >= self._due or headline != self._headline:
            self._due, self._headline, figures = now + PERIOD, headline, drive.figures()
            self._confirm_delay(figures["delay_steps_seen"], drive)
            self._node.diagnose(
                findings[0].level if findings else OK,
                "; ".join(finding.text for finding in findings) or lifecycle,
                {**figures, "state": lifecycle, "drive": drive.state},
            )

    def _confirm_delay(self, seen: object, drive: Drive) -> None:
        """Another delay is a finding."""
        if seen == drive.values["delay_steps"] and not self._told_delay:
            self._told_delay = True
            self._node.log.info(f"the echoed voltages confirm delay_steps: {seen}")

    def log(self, drive: Drive, findings: list[Event]) -> None:
        """Log a warning once, however brief its cause, and an error each time that it begins."""
        errors = {finding.key for finding in findings if finding.level == ERROR}
        self._logged -= errors - self._errors
        self._errors = errors
        for _, level, key, text in (*findings, *drive.history):
            if key not in self._logged:
                self._logged.add(key)
                if level == ERROR:  # rclpy allows one severity for each line of code
                    self._node.log.error(text)
                else:
                    self._node.log.warning(text)
