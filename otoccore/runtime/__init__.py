"""Checks, limits, costs, threads, progress and results. Nothing here knows any physics."""

from otoccore.runtime import _costs as costs
from otoccore.runtime._advice import (
    ON_STATES,
    SMALLER,
    WITH_A_BOND,
    WITH_A_LIMIT,
    WITH_SAMPLES,
    WITH_STRINGS,
    advice_for,
    can_be_sampled,
    several_baths_note,
)
from otoccore.runtime._answers import How, Values, pick, warn_if_any_missed
from otoccore.runtime._checks import (
    CONE_TOL,
    MAX_STEPS,
    TIGHT_TOL,
    NotGiven,
    as_bath,
    as_label,
    as_replicas,
    as_seed,
    as_sign,
    as_steps,
    as_times,
    as_tol,
    choice,
    is_a_default,
    is_list,
    nearest,
    real,
    steps_for,
    whole,
)
from otoccore.runtime._costs import Work, batch_length, cached_length, product_work
from otoccore.runtime._encoding import SPELL_OUT
from otoccore.runtime._errors import (
    CAUSES,
    AccuracyWarning,
    cancellation,
    errors_of,
    errors_reported_elsewhere,
    main_cause,
    warn_if_missed,
)
from otoccore.runtime._limits import (
    MAX_DAYS,
    WORKER_MEMORY,
    LimitError,
    TooLargeError,
    announce,
    announcing,
    cause_of,
    held_bytes,
    is_heard,
    kept,
    matrix_bytes,
    memory_limit,
    remark,
    require_memory,
    require_time,
    show_bytes,
    show_seconds,
)
from otoccore.runtime._plans import Plan, choose, forced, forcing, is_forcing
from otoccore.runtime._printing import Column, curve_table, show, show_within, text_table
from otoccore.runtime._progress import Advance, progress_bar, scaled, silent
from otoccore.runtime._quantities import NAMING_INPUTS, Quantity, closed_record
from otoccore.runtime._results import OTOC, Record, Result, version_of, versions_in_use
from otoccore.runtime._rows import Rows, across, as_table
from otoccore.runtime._threads import (
    THREAD_SETTINGS,
    Each,
    cores,
    in_turn,
    on_all_cores,
    one_core,
    shared_cores,
    slices,
    stop_if_asked,
)
from otoccore.runtime._types import (
    BATHS,
    ENTRY_BYTES,
    EPS,
    ON_AN_EDGE,
    TIME_ROUNDING,
    Array,
    Bath,
    ComplexArray,
    Factors,
    IntArray,
    Label,
    Operator,
    OperatorLike,
    Permutation,
    RealArray,
)
