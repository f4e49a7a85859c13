"""The constants of the default method and of its models."""

PARTS = ("local", "global", "bold", "sample", "extreme", "gap", "knapsack", "trends", "optimise", "sparse")

MAX_ROWS = 200
ROWS_PER_VARIABLE, FEWEST_ROWS = 3.5, 120
SCENARIO_UNLIKENESS = 0.3
CURVE_BASES, MAX_DEGREE = 120, 8
FEW_LEVELS = 5
TIE = 0.5
PRIOR_FREEDOM = 4.0
USUAL = {
    "parabolas": -1.5,
    "waves": -4.3,
    "decay": -0.6,
    "family": -1.5,
    "label": 0.0,
    "row": -2.0,
    "terms": 1.0,
    "square": -1.5,
    "cube": -2.0,
    "smooth": 0.0,
    "rough": -4.0,
    "smooth_rate": -0.5,
    "rough_rate": 1.0,
    "nugget": -15.0,
    "noise": -4.0,
    "power": 0.6,
    "noise_power": -1.5,
}
PRIOR_WIDTHS = {
    "unexplained": 3.0,
    "curved": 3.0,
    "wavy": 3.0,
    "interacting": 3.0,
    "slopes": 1.5,
    "parabolas": 2.0,
    "waves": 2.0,
    "decay": 0.5,
    "family": 2.5,
    "terms": 2.0,
    "term": 1.0,
    "input": 1.3,
    "bend": 0.7,
    "column": 1.0,
    "rows": 1.0,
    "row": 1.0,
    "square": 2.0,
    "cube": 2.0,
    "smooth": 2.0,
    "rough": 2.5,
    "smooth_rate": 1.2,
    "rough_rate": 1.2,
    "nugget": 4.0,
    "noise": 3.0,
    "power": 1.3,
    "noise_power": 2.5,
}
PRESETS = (
    {"power": -0.6, "curved": -22.0},
    {"power": 0.4},
    {"power": -0.6},
    {"power": 0.4, "curved": -22.0},
    {"power": 0.4, "unexplained": -12.0, "noise_power": 4.0},
)
UNIT_POLE_COST, FITTED_POLE_COST, POLE_DEPTH_WIDTH = 1.0, 2.0, 3.0
LEAST_DEPTH, TYPICAL_RANK = -2.5, 0.7
POLE_DEPTHS = (-1.0,)
JITTER = 1e-14
MEMORY, MEMORY_PER_INPUT = 20.0, 2.0
ESTIMATE_FREEDOM = 6.0
RUNS_FOR_A_POLE, POLE_RUNS_PER_INPUT, RUNS_FOR_A_FIT = 4, 0.3, 4
MOST_MONOMIAL_INPUTS, SPARSE_SHARE, MOST_SPARSE, RUNS_FOR_SPARSE = 12, 0.85, 2, 10
SPARSE_PRESET = {"unexplained": -20.0}
MOST_OPTIMISED = 8
FIT_STEPS, STEPS_PER_SKIP, FITS_PER_DOUBLING = 4, 4, 12
FAR_FROM_BINDING = 2.0
PATTERN_SIGNIFICANCE, FAILURE_TOLERANCE = 0.05, 0.2
FAILURE_PRESETS = (
    ({"power": 0.4, "curved": -7.0}, 0.003),
    ({"power": 0.4}, 0.01),
    ({"power": 0.4, "smooth_rate": 2.0, "smooth": 1.0}, 0.3),
)
NEAR_LIMIT, SLACK_PRICE, SQP_TOLERANCE = 4.0, 30.0, 1e-5
SQP_EVALUATIONS, CORRECTIONS = 25, 3
END_WEIGHT, SPANNING_MEMBERS, LEAST_TRADE_OFF = 0.2, 4, 0.003
FEWEST_RELAXED_LEVELS, ROUNDINGS = 5, 24
LEAST_SHARE = 0.5
CAUTIONS = (0.1, 0.3, 0.6, 1, 1.5, 2.5)
MOVE_LENGTHS, OTHER_ROWS, FEWEST_MOVES, EXCESS_COST = (0.02, 0.08, 0.25, 0.6), 8, 4, 10.0
FIRST_RADIUS, LARGEST_RADIUS, LEAST_RADIUS, FRONT_RADIUS = 0.12, 0.5, 1e-5, 0.5
GROWTH, SHRINKAGE, FASTEST_SHRINKAGE, FORGIVEN = 1.6, 0.75, 0.3, 0.7
STALL, SAMPLE_SPREAD, PENDING_MISS = 2, 1.0, 0.5
DISCOUNT, PRICE_FACTOR, LEAST_PRICE, PROHIBITIVE = 1.3, 2.0, 0.2, 1e6
EXPLORATION, GLOBAL_EXPLORATION, BOLD_CAUTION, BOLD_WORTH = 0.6, (0.4, 0.5, 0.7, 1.0, 1.5), 0.2, -2.0
GLOBAL_DESCENT_AFTER, LEAST_GLOBAL_GAIN, LEAST_GAIN_FOR_PI = 0.5, 1e-3, 0.05
LEAST_WORTH, GAP_AFTER, GAP_PERIOD = -14.0, 10, 5
NEGLIGIBLE, LEAST_SCALE, TYPICAL_AMONG = 3e-5, 1e-3, 20
INCUMBENT_CAUTION = 1.28
LEAST_GAP_IN_BATCH, MOST_PENDING_REPEATS = 2e-3, 3
CLIMBING_EFFORT, EXHAUSTIVE, SAMPLES = 1000, 2500, 200
FIRST_RUNS, FIRST_RUNS_UNDER_NOISE, OFF_CENTRE, EXTREME_WITHIN, MOST_IDLE = 2, 4, 0.2, 14, 30
EXCEPTION, SIGN_SOFTNESS = -2.0, 0.2
ANSWER_CAUTION, FLAT_SHARE, NOTICEABLE, OUTLOOK_SPREAD = 0.84, 0.7, 0.25, 1.0
PATIENCE, PATIENCE_PER_VARIABLE, PATIENCE_PER_RUN, PATIENCE_PER_ERROR, SMALL_ERROR = 4, 0.5, 0.2, 3.0, 0.15
NEARBY = 1.0
FEWEST_IN_A_FAMILY, CLIMBS = 3, 4
OPTIMISM = 1.0
NEGLIGIBLE = 2e-4
WIDENING, EARLY_WIDENING = 1.2, 0.0
LEAST_SAVING, LEAST_LEVELS = 0.01, 1.0
