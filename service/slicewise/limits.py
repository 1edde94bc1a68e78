"""Bounds on what callers may ask for. docs/reference/limits.md lists them."""

# Bodies
REQUEST_BYTES = 64 * 2**10
NETWORK_BYTES = 4 * 2**20
REPORTS_BYTES = 4 * 2**20
FREELY_UNPACKED_BYTES = 512 * 2**20
MOST_GZIP_RATIO = 50  # applies only to a body that unpacks to more than FREELY_UNPACKED_BYTES
FIELDS = 120_000  # counted at any depth; the fullest legal network has 110,000
LISTS = 250_000  # counted at any depth; the fullest legal network has 220,000

# Text
NAME_LENGTH = 128
REPORT_ID_LENGTH = 256
DETAIL_LENGTH = 500  # the `detail` of a failed set-up

# Networks
DOMAINS = 32
BLOCKS = 3000
LABELS = 16  # on one block, or in one request
LABEL_VALUES = 256  # the values that a request may list for one label
RISKS = 16  # on one block
BLOCK_WINDOWS, NETWORK_WINDOWS = 32, 10_000  # maintenance windows
VERTICES, NETWORK_VERTICES = 1000, 100_000  # in one area, and in all of a network's areas
PARTICLES, NETWORK_PARTICLES = 10_000, 1_000_000
COST = 1e12

# Slices
LOAD_MBPS = 1e8
LATENCY_MS = 1e12
TTL_S = 1e9
AHEAD_DAYS = 3650
LATE_S = 300  # a start may lie this far in the past, since clocks differ
SELECTORS = 32
HIGHEST_PRIORITY, DEFAULT_PRIORITY, LOWEST_PRIORITY = 1, 8, 15
DISPLACED = 1000  # the slices that one request may displace
DISPLACED_KEPT = 100  # the displaced slices that the new slice's record names
ENDED_SLICES = 500_000
TENANT_SLICES = 10_000  # active and booked; stops a tenant filling a network with empty slices
RESERVED_BPS = 2**53 - 1  # Lua counts in doubles, which hold whole numbers up to here

# Reports
REPORTS_PER_BATCH = 5000
BUCKETS, HISTOGRAM_SAMPLES = 1000, 10**10
SERIES = 100_000  # in one domain
NETWORK_SERIES = SERIES * (DOMAINS + 2)  # adds the end-to-end series, and an earlier format's

# Reads
METRIC_NETWORKS, METRIC_BLOCKS = 100, 1000
PAGE_SIZE = 1000
WAIT_S = 60

# Thresholds that the engine, the learners and the store's scripts share
MAINTENANCE_LEAD_S = 60  # a block is closed this long before a window, so that slices leave in time
HISTORY_AFTER_S = 120  # a report that is older than this says nothing about the present
UNPAIRED_SAMPLES = 256  # one chain of a protected slice may be this far ahead of the other
RECENT_SAMPLES = 10  # a slice remembers whether each of its last so many samples was a miss
CALM_SAMPLES = 50  # a slice needs so many samples on a new chain before it seeks a cheaper one
OUTAGE_LOSSES = 8  # so many losses in a row take down a block that rarely loses any
REVIEWS_PER_TURN = 32  # a worker considers moving at most so many slices in one turn
