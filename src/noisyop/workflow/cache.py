"""Names the cached files from their rules, and has Snakemake remake those that are not sound.

A name holds a digest of its rule's params, inputs and script. So a changed setting asks for a new
file, and an unchanged one finds the old. What shows only when a job runs, such as the files that
a plug-in opens, is in the file's record, which is checked here.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from noisyop.io import manifest
from noisyop.study.specs import Call
from noisyop.workflow import provenance
from noisyop.workflow.plan import Plan
from noisyop.workflow.snakemake_adapter import Rule, Workflow, keep_newer

_DIGEST = r"(?P<digest>[0-9a-f]{16})"
_LOG = re.compile(rf"logs/\w+/(.*[-.])?{_DIGEST}\.log")
# Version 0.1 wrote no records, so its files are known by their names.
_UNRECORDED = re.compile(
    r"cache/(operators|diagnoses|noise|estimates|summaries|figures|plans)/"
    rf"(.*-)?{_DIGEST}\.(h5|zip|json)"
)


@dataclass(frozen=True)
class _File:
    name: str
    sound: bool
    checksum: str


class Cache:
    """``on_change`` is called when the plan has gained names."""

    def __init__(
        self,
        workflow: Workflow,
        plan: Plan,
        fingerprints: provenance.Fingerprints,
        on_change: Callable[[], None],
    ) -> None:
        self._workflow, self._plan, self._on_change = workflow, plan, on_change
        self._fingerprints = fingerprints
        self._facts = provenance.Dependencies(self._fingerprints)
        self._of_program = cache(self._fingerprints.of_program)
        self._files: dict[str, _File] = {}  # by rule and wildcards
        self._by_name: dict[str, _File] = {}
        self._depth = 0

    def file(self, proxy: Any, **wildcards: str) -> str:
        """The output of a rule for these wildcards, with ``{digest}`` filled in."""
        rule = self._workflow.rule(proxy)
        key = f"{rule.name} {sorted(wildcards.items())}"
        if key not in self._files:
            self._depth += 1
            file = self._files[key] = self._examine(key, rule, wildcards)
            self._by_name[str(file.name)] = file
            self._depth -= 1
            if not self._depth and self._workflow.is_main_process:
                self._fingerprints.save()
                self._on_change()
        return self._files[key].name

    def marker(self, name: str, sources: list[str]) -> str:
        """Have this file remade if the tables, which come from ``sources``, are to be rewritten."""
        sound = all(self._by_name[each].sound for each in (name, *sources))
        if not (sound and manifest.is_intact(self._plan.run.results)):
            self._workflow.force(name)
        return name

    def code(self, kind: str, call: Call) -> str:
        """A digest of the function's code, for a rule's params."""
        return self._of_program(self._plan.sources[f"{kind} {call.name}"])

    def scripts(self, *rules: Any) -> str:
        """A digest of the rules' code, with the page's templates."""
        templates = sorted(provenance.PACKAGE.glob("report/templates/*"))
        code = [self._of_program(self._workflow.rule(rule).script) for rule in rules]
        return provenance.digest([*code, *map(self._fingerprints.of_data, templates)])

    def _examine(self, key: str, rule: Rule, wildcards: dict[str, str]) -> _File:
        if not self._workflow.is_main_process and key in self._plan.digests:
            name = rule.output(digest=self._plan.digests[key], **wildcards)
            return _File(name, sound=True, checksum="")
        inputs, params = rule.inputs(**wildcards), rule.params(**wildcards)
        recipe = [wildcards, params, [Path(x).name for x in inputs], self._of_program(rule.script)]
        self._plan.digests[key] = provenance.digest(recipe)
        name = rule.output(digest=self._plan.digests[key], **wildcards)
        path = Path(name)
        if not path.exists():
            return _File(name, sound=False, checksum="")
        for missing in (x for x in inputs if not Path(x).exists()):
            self._workflow.force(missing)  # Snakemake lets it stay missing once outputs exist
        record = provenance.Provenance.of(path)
        if record is None or not self._is_sound(path, record, inputs):
            self._workflow.force(name)
            return _File(name, sound=False, checksum="")
        keep_newer(path, [rule.script, *map(Path, inputs)])
        return _File(name, sound=True, checksum=record.checksum)

    def _is_sound(self, path: Path, record: provenance.Provenance, inputs: list[str]) -> bool:
        made_from = {Path(x).name: self._by_name[x].checksum for x in inputs if x in self._by_name}
        return (
            not record.retry
            and record.inputs == made_from
            and not self._facts.changed(record.facts)
            and (
                record.checksum == self._fingerprints.of_data(path) or _is_from_later_release(path)
            )
        )


def _is_from_later_release(path: Path) -> bool:
    """Such a file is left alone, and the job that reads it says what to do."""
    from noisyop.study import storage  # it imports numerics, which a sound cache never needs

    try:
        storage.read(path)
    except storage.Unreadable as error:
        return not isinstance(error, storage.Damaged)
    return False


def unused_files(plan: Plan) -> list[Path]:
    """Only files that we wrote: those with a record, and those with a digest in their name."""
    results, used = plan.working_folder / plan.run.results, set(plan.digests.values())
    unused = []
    for path in sorted([*(results / "cache").rglob("*"), *(results / "logs").rglob("*")]):
        name = path.relative_to(results).as_posix()
        if provenance.record_path(path).is_file():
            if used.isdisjoint(re.findall(_DIGEST, path.name)):
                unused += [path, provenance.record_path(path)]
        elif (found := _LOG.fullmatch(name) or _UNRECORDED.fullmatch(name)) and path.is_file():
            unused += [] if found["digest"] in used else [path]
    return unused
