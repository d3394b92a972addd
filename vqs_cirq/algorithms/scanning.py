"""The task of `scan`: a list of independent cases, each with its checkpoint and its noise."""

from __future__ import annotations

import collections
import concurrent.futures
import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

from vqs_cirq.algorithms.cases import Case, name_of
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.executors import Failure
from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.results.labels import label_text
from vqs_cirq.results.scan import Scan, is_scalar
from vqs_cirq.support.digests import digest, stream
from vqs_cirq.support.errors import InputWarning, JobsPending, VqsError, warn
from vqs_cirq.support.stored import write_stored
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.driver import price_task
from vqs_cirq.tasks.fingerprints import fingerprint
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.lists import Member, choose_executor, repeat_warnings, try_members
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import is_verb

# The file that lists a checkpoint's cases in the order in which they first came, and its version.
_ORDER_FILE = "cases.json"
_ORDER_VERSION = 1
# Further failed cases that an error names. A judgement: they fit on one line.
_MOST_NAMED = 5


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Scanning(Task[Scan]):
    """The task of `scan`.

    Attributes:
        cases: All arguments of each case, the shared ones among them.
        shared_backend: The backend that was given for the whole scan, if one was.
    """

    function: Callable[..., Any]
    cases: Mapping[Hashable, Mapping[str, Any]]
    shared_backend: Any = None

    def identity(self) -> Identity:
        # Each case has a checkpoint within this one, which knows the rest.
        return Identity("scan", Description(), arguments={"verb": name_of(self.function)})

    def cost(self, share: float) -> DryRun:
        shares = self._shares()
        costs = []
        for label in self.cases:
            with _blaming(label):
                costs.append(price_task(self._case(label), share * shares[label]))
        return DryRun.sum(costs)

    def execute(self, context: Context) -> Scan:
        members = self._members(context)
        outcomes = self._saved_outcomes(members, context)
        waiting = [label for label in self.cases if label not in outcomes]
        self._check(waiting)
        if outcomes:
            context.report(len(outcomes), len(self.cases))

        executor = choose_executor(context, self._default_executor())
        # The cases report no steps: the scan counts whole cases.
        controls = dataclasses.replace(context.controls, progress=None)
        quiet = dataclasses.replace(context, controls=controls)
        errors = {}
        for number, outcome in try_members([members[label] for label in waiting], quiet, executor):
            if isinstance(outcome, Failure):
                errors[waiting[number]] = outcome.error
            else:
                outcomes[waiting[number]] = outcome
                context.report(len(outcomes), len(self.cases))
        context.is_cut_short = quiet.is_cut_short

        ordered = {label: outcomes[label] for label in self.cases if label in outcomes}
        finished = Scan(ordered, self._differing_keywords())
        if errors:
            in_order = {label: errors[label] for label in waiting if label in errors}
            raise _error_of_scan(in_order, finished)
        return finished

    def _case(self, label: Hashable) -> Case:
        return Case(function=self.function, arguments=self.cases[label])

    def _check(self, labels: Sequence[Hashable]) -> None:
        """Refuse any case's bad arguments, before one is run."""
        for label in labels:
            # The case will warn of its input when it runs.
            with _blaming(label), warnings.catch_warnings(action="ignore"):
                self._case(label).check()
        if not is_verb(self.function):
            self._warn_of_whole_budgets()

    def _members(self, context: Context) -> dict[Hashable, Member]:
        """Return each case's task, with its folder, its share of the budget and its backend."""
        has_checkpoint = context.checkpoint.folder is not None
        names = {label: digest(fingerprint(label)) for label in self.cases}
        if has_checkpoint:
            _check_distinct(names)
        backends = self._spawned_backends(names, _order_of_arrival(context.checkpoint, names))
        shares = self._shares()
        members = {}
        for number, (label, name) in enumerate(names.items()):
            case = self._case(label)
            if has_checkpoint:
                with _blaming(label):
                    case = case.with_marks()
            if label in backends:
                arguments = {**case.arguments, "backend": backends[label]}
                case = dataclasses.replace(case, arguments=arguments)
            members[label] = Member(case, folder=f"jobs/{name}", share=shares[label], number=number)
        return members

    def _saved_outcomes(
        self, members: Mapping[Hashable, Member], context: Context
    ) -> dict[Hashable, Any]:
        """Return the results that the checkpoint holds, and issue their warnings again."""
        if context.checkpoint.folder is None:
            return {}
        if context.is_watched and is_verb(self.function):
            # Each verb goes through its checkpoint, and shows the callback the stored steps.
            return {}
        outcomes = {}
        for label, member in members.items():
            folder = context.subfolder(member.folder)
            assert folder is not None and isinstance(member.task, Case)
            with _blaming(label):
                finished = member.task.load_finished(folder)
            if finished is not None:
                outcomes[label] = finished.outcome
                repeat_warnings(finished.outcome)
        return outcomes

    def _sampled_backends(self) -> dict[Hashable, Estimator]:
        """Return the backend of each case that has shot noise."""
        backends = {label: arguments.get("backend") for label, arguments in self.cases.items()}
        return {
            label: backend
            for label, backend in backends.items()
            if isinstance(backend, Estimator) and backend.capabilities.shot_noise
        }

    def _shares(self) -> dict[Hashable, float]:
        """Return each case's share of its backend's budgets, equal among those that have it."""
        backends = self._sampled_backends()
        users = collections.Counter(map(id, backends.values()))
        shares = {label: 1 / users[id(backend)] for label, backend in backends.items()}
        return {label: shares.get(label, 1.0) for label in self.cases}

    def _spawned_backends(
        self, names: Mapping[Hashable, str], order: Sequence[str]
    ) -> dict[Hashable, Estimator]:
        """Return a backend with independent noise for each case whose sampler is not its alone.

        Streams are drawn in the `order` in which the cases first came, also for those that are
        finished or gone. A new case therefore never repeats the noise of an earlier one.
        """
        backends = self._sampled_backends()
        users = collections.Counter(map(_source_of_noise, backends.values()))
        labels_by_name = collections.defaultdict(list)
        for label, backend in backends.items():
            is_shared = backend is self.shared_backend or users[_source_of_noise(backend)] > 1
            # A copy has no executor, on which a case would wait for a worker that it holds itself.
            if is_shared or backend.capabilities.executor is not None:
                labels_by_name[names[label]].append(label)
        one_of_each_source = {
            _source_of_noise(backends[label]): backends[label]
            for labels in labels_by_name.values()
            for label in labels
        }

        spawned = {}
        present = set(names.values())
        for name in order:
            if name not in present:
                for backend in one_of_each_source.values():
                    _spawn(backend, name)
            for label in labels_by_name.get(name, ()):
                spawned[label] = _spawn(backends[label], name)
        return spawned

    def _default_executor(self) -> concurrent.futures.Executor | None:
        """Return the executor of the cases' backends, which their copies do not keep."""
        backends = self._sampled_backends().values()
        executors = (backend.capabilities.executor for backend in backends)
        return next((executor for executor in executors if executor is not None), None)

    def _warn_of_whole_budgets(self) -> None:
        shares = self._shares()
        for label, backend in self._sampled_backends().items():
            limits = backend.describe().adjustable
            if shares[label] < 1 and (limits.get("budget") or limits.get("time_budget")):
                warn(
                    f"{name_of(self.function)} is no verb of this package, so each of its cases "
                    "may spend the backend's whole budget. Give the budget of one case.",
                    InputWarning,
                )
                return

    def _differing_keywords(self) -> dict[Hashable, dict[str, Any]]:
        """Return each case's values of the scalar arguments that are not the same in all."""
        calls = self.cases.values()
        differing = []
        for name in dict.fromkeys(name for arguments in calls for name in arguments):
            values = [arguments.get(name) for arguments in calls]
            if all(map(is_scalar, values)) and len(set(values)) > 1:
                differing.append(name)
        return {
            label: {name: arguments[name] for name in differing if name in arguments}
            for label, arguments in self.cases.items()
        }


def _source_of_noise(backend: Estimator) -> int:
    """Return the same number for backends that draw from one sampler."""
    return id(getattr(backend, "sampler", backend))


def _spawn(backend: Estimator, name: str) -> Estimator:
    """Return the backend of the case with this name. Its seed follows from the backend's."""
    seed = backend.describe().settings.get("seed")
    if seed is not None:
        seed = int(stream(seed, name).integers(2**31))
    # A backend may offer `spawn`, a fork that keeps what the user has compiled for it.
    return getattr(backend, "spawn", backend.forked)(seed)


def _check_distinct(names: Mapping[Hashable, str]) -> None:
    label_of: dict[str, Hashable] = {}
    for label, name in names.items():
        if name in label_of:
            raise VqsError(
                f"A checkpoint cannot tell the labels {label_of[name]!r:.60} and {label!r:.60} "
                "apart. Use numbers, texts or tuples of those."
            )
        label_of[name] = label


def _order_of_arrival(checkpoint: Checkpoint, names: Mapping[Hashable, str]) -> list[str]:
    """Return the names of all cases that the checkpoint has ever had, and record the new ones."""
    if checkpoint.folder is None:
        return list(dict.fromkeys(names.values()))
    path = checkpoint.folder / _ORDER_FILE
    earlier = []
    if path.exists():
        with checkpoint.read(path, "scan", _ORDER_VERSION) as content:
            earlier = [str(name) for name in content["cases"]]
    order = list(dict.fromkeys([*earlier, *names.values()]))
    if order != earlier:
        write_stored(path, "scan", _ORDER_VERSION, {"cases": order})
    return order


@contextlib.contextmanager
def _blaming(label: Hashable) -> Iterator[None]:
    """Name the case in any error of the block."""
    try:
        yield
    except Exception as error:
        _name_case(error, label)
        raise


def _name_case(error: BaseException, label: Hashable) -> None:
    """Name the case in the error, which keeps its class. Only the package's texts are changed."""
    case = repr(label) if type(label) is str else label_text(label)
    if isinstance(error, VqsError):
        error.args = (f"In the case {case:.80}: {error}",)
    else:
        error.add_note(f"In the case {case:.80} of the scan.")


def _error_of_scan(errors: Mapping[Hashable, BaseException], finished: Scan) -> BaseException:
    """Return the first case's error, with the others named and the `finished` cases attached."""
    failures = {
        label: error for label, error in errors.items() if not isinstance(error, JobsPending)
    }
    if failures:
        label, *others = failures
        error = failures[label]
        _name_case(error, label)
        if others:
            named = ", ".join(label_text(other) for other in others[:_MOST_NAMED])
            error.add_note(f"{len(others)} more failed, such as {named}.")
    else:
        # The last case has counted the jobs of all.
        *_, error = errors.values()
    vars(error)["finished"] = finished
    return error
