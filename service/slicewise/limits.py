"""Bounds on what callers may ask for. docs/operations.md lists them."""

REQUEST_BYTES = 64 * 2**10
NETWORK_BYTES = 4 * 2**20
REPORTS_BYTES = 4 * 2**20
SNAPSHOT_BYTES = 512 * 2**20
NAME_LENGTH = 128
DOMAINS = 32
BLOCKS = 3000
LABELS = 16  # of a block, and in a request
LABEL_VALUES = 256  # that a request may list for one label
RISKS = 16  # of a block
VERTICES, NETWORK_VERTICES = 1000, 100_000  # of one area, and of all of a network's
AHEAD_DAYS = 3650
LATE_S = 300  # by which a time may have passed, since clocks differ
HISTORY_AFTER_S = 120  # a report that was measured so long ago does not speak of the present
PARTICLES = 10_000
NETWORK_PARTICLES = 1_000_000
REPORTS_PER_BATCH = 5000
BUCKETS, HISTOGRAM_SAMPLES = 1000, 10**10
ENDED_SLICES = 500_000
TENANT_SLICES = 10_000  # active and booked, so that none fills a network with empty slices
HIGHEST_PRIORITY, DEFAULT_PRIORITY, LOWEST_PRIORITY = 1, 8, 15
DISPLACED, DISPLACED_KEPT = 1000, 100  # by one request; and of those, in its slice's record
UNPAIRED_SAMPLES = 256  # by which one chain of a protected slice may be ahead of the other
SERIES = 100_000
RECENT_SAMPLES = 10  # that a slice remembers one by one
CALM_SAMPLES = 50  # on its new chain, before a slice looks for a cheaper one
OUTAGE_LOSSES = 8  # in a row, on a block that rarely loses any
METRIC_NETWORKS, METRIC_BLOCKS = 100, 1000
PAGE_SIZE = 1000
WAIT_S = 60
LOAD_MBPS = 1e8
LATENCY_MS = 1e12
COST = 1e12
TTL_S = 1e9
# Lua counts in doubles, which hold whole numbers up to here.
RESERVED_BPS = 2**53 - 1
