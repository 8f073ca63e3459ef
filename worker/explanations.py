"""The job that explains a window, when somebody asks."""

from functools import partial

from dlm import DlmError
from fusion_store import StoreError
from fusion_store.bursts import read_capture
from fusion_store.clocks import ClockLog, clock_basis
from fusion_store.display import Answer, Subject, WindowExplanation, give_answer, take_question
from worker.context import Context, current, log


def explain_window(ticket: str, site: str, window: str) -> None:
    context = current.get()
    subject = context.persist(partial(take_question, context.leases, context.name, ticket, site, window))
    if subject is None:
        return
    try:
        with context.at_work():
            answer = context.persist(partial(_explain, context, site, window, subject))
    except StoreError:
        raise
    except DlmError as error:
        answer = Answer(False, str(error).encode())
    except Exception as error:
        log.exception("explaining a window raised an error", extra={"site": site, "window": window})
        answer = Answer(False, f"the worker raised {type(error).__name__}".encode())
    context.persist(partial(give_answer, context.leases, context.name, ticket, answer))


def _explain(context: Context, site: str, window: str, subject: Subject) -> Answer:
    if not subject.captures:
        return Answer(False, b"its captures have just passed their retention")
    captures = [read_capture(window, each) for each in subject.captures]
    with context.localizers.use(site, subject.site_version, subject.learned) as localizer:
        basis = clock_basis(subject.site_version, localizer.site if subject.learned else None)
        readings = ClockLog(context.leases.client, site, basis, window).earlier()
        explanation = localizer.explain(captures, clock_readings=readings)
    labelled = WindowExplanation(**dict(explanation), site=site, window=window, revision=subject.revision)
    return Answer(True, labelled.model_dump_json().encode())
