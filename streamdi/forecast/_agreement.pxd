# A CUSUM that notices when a link is lost, however much its size wanders.
#
# While there is a link, the source's part in the forecast and the target's own surprise tend to
# have one sign. Both are clipped near their usual sizes, so a wet season and a dry one look alike.

from libc.math cimport fabs, log, sqrt

from streamdi.forecast._sums cimport flushed


cdef extern from *:
    """
    #define STREAMDI_CLIP 2.0        /* times the mean size */
    #define STREAMDI_KNOWN_Z 5.0     /* an agreement less clear than this is not watched */
    #define STREAMDI_ALARM_SHARE 4.0 /* each CUSUM may raise one in so many of the false alarms */
    #define STREAMDI_NOISIER 1.25    /* times the usual surprise: its size varies so much anyway */
    """
    const double CLIP "STREAMDI_CLIP"
    const double KNOWN_Z "STREAMDI_KNOWN_Z"
    const double ALARM_SHARE "STREAMDI_ALARM_SHARE"
    const double NOISIER "STREAMDI_NOISIER"


cdef enum:
    SURPRISE_STEPS = 32   # over which the usual surprise is followed
    PART_STEPS = 1024     # and the usual part: a source that goes quiet must count for less
    BLOCK_ROWS = 64
    MEMORY_BLOCKS = 32
    LEAST_BLOCKS = 3


# All doubles, so that it can be saved as part of an array. All 0 is a fresh start.
cdef struct Agreement:
    double alarm          # the CUSUM, as a share of its limit
    double onset          # the row at which it left 0
    double rows, surprise_mean, part_mean, surprise_size, part_size
    double block_score, block_information, block_square
    double score, information, square, block_spread   # fading sums over the blocks
    double blocks, usual_size   # of the surprise, over the blocks
    double slope          # of the clipped surprise on the clipped part
    double stake          # turns a row's score into a share of the limit; 0 while unwatched


cdef inline double clipped(double value, double size) noexcept nogil:
    return min(max(value / (CLIP * size + 1e-60), -1), 1)


cdef inline void learn_block(Agreement* self, double limit) noexcept nogil:
    cdef double kept = 1 - 1.0 / MEMORY_BLOCKS, off, variance, wander, nats_a_row
    self.score = flushed(kept * self.score + self.block_score)
    self.information = kept * self.information + self.block_information + 1e-9
    self.square = kept * self.square + self.block_square + 1e-9
    self.slope = self.score / self.information
    off = self.block_score - self.slope * self.block_information
    self.block_spread = flushed(kept * self.block_spread + off * off)
    self.blocks = min(self.blocks + 1, MEMORY_BLOCKS)
    self.usual_size = flushed(self.usual_size + (self.surprise_size - self.usual_size) / self.blocks)
    self.stake = 0
    if self.rows >= LEAST_BLOCKS * BLOCK_ROWS and self.score > KNOWN_Z * sqrt(self.square):
        variance = max(self.square / self.information - 0.5 * self.slope * self.slope, 1e-3)
        self.slope -= sqrt(self.square) / self.information   # a young estimate may have been lucky
        # Whether a link is there wanders far less than how well it shows.
        wander = sqrt(max(self.block_spread / (self.information * variance), 1))
        nats_a_row = 0.5 * self.slope * self.score / (variance * wander)
        nats_a_row /= min(self.rows, MEMORY_BLOCKS * BLOCK_ROWS)
        # A CUSUM of small steps makes few attempts on its limit (Siegmund, 1985).
        limit = max(limit + log(min(ALARM_SHARE * nats_a_row, 1)), limit / 2)
        self.stake = self.slope / (variance * wander * limit)


cdef inline void agree(
    Agreement* self, double surprise, double part, double steps, double limit, double row
) noexcept nogil:
    """Both are taken about their means over `steps`. `limit` is in nats."""
    self.rows += 1
    surprise -= self.surprise_mean
    part -= self.part_mean
    self.surprise_mean = flushed(self.surprise_mean + surprise / steps)
    self.part_mean = flushed(self.part_mean + part / steps)
    cdef double told = clipped(part, self.part_size)
    cdef double score = told * clipped(surprise, self.surprise_size)
    self.surprise_size = flushed(
        self.surprise_size + (fabs(surprise) - self.surprise_size) / min(self.rows, SURPRISE_STEPS)
    )
    self.part_size = flushed(
        self.part_size + (fabs(part) - self.part_size) / min(self.rows, PART_STEPS)
    )
    # The same link shows less in a target that has grown noisier.
    cdef double showing = min(NOISIER * self.usual_size / (self.surprise_size + 1e-60), 1)
    cdef double won = self.stake * showing * (0.5 * showing * self.slope * told * told - score)
    self.alarm = min(max(self.alarm + won, 0), 3)
    if not self.alarm:
        self.onset = row + 1
    self.block_score += score
    self.block_information += told * told
    self.block_square += score * score
    if <long>self.rows % BLOCK_ROWS == 0:
        if self.alarm < 0.5:   # or it would learn the loss
            learn_block(self, limit)
        self.block_score = self.block_information = self.block_square = 0
