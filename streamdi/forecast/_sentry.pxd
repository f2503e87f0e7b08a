# The first stage of drift: CUSUMs that notice when the source's part in a forecast stops fitting.
#
# With `part` the informed forecast less the own one, and `miss` what the informed one missed, a
# link scaled by 1 + k makes the miss k times the part. A source that only grows or goes quiet
# changes the part, and leaves the miss unrelated to it.
#
# A stronger link also makes the target's own past overshoot, which hides a slight rise from that part.
# That is sought in the `push`: what the sources' own terms add to the informed forecast.

from streamdi.forecast._agreement cimport Agreement, agree
from streamdi.forecast._sums cimport flushed


cdef enum:
    SCALINGS = 6
    QUICK = 4           # steps: about so short a mean, slow misfit drops out of an agreement
    TRACKING = 32       # steps over which the miss's mean and variance are followed
    WANDER_BLOCK = 64
    WANDER_MEMORY = 32  # in blocks


# All doubles, so that it can be saved as part of an array.
cdef struct Sentry:
    double limit          # in nats; 0 while there is no link to watch
    double peak           # the highest of the CUSUMs
    double onset          # the row at which that one left 0
    double lost           # the higher of the agreements' alarms
    double wander         # how much more the link varies between blocks than noise would make it
    double blocks, block_rows, block_score, block_information, scores, information
    double miss_mean, part_mean, variance
    double alert, alert_present   # 1 while a new lagged, or same-step, link is looked for
    double own_energy, source_energy, together   # recent squares and products of surprises
    double sums[SCALINGS]
    double starts[SCALINGS]
    Agreement agreements[2]
    double push_mean


cdef inline void close_block(Sentry* self) noexcept nogil:
    self.blocks = min(self.blocks + 1, WANDER_MEMORY)
    self.scores += (self.block_score * self.block_score - self.scores) / self.blocks
    self.information += (self.block_information - self.information) / self.blocks
    self.block_rows = self.block_score = self.block_information = 0


cdef inline bint watch(Sentry* self, double miss, double part, double push, double row) noexcept nogil:
    """True if the alarm is up."""
    cdef double[SCALINGS] scalings = [-1, -0.5, -0.2, 0.25, 0.8, -2]
    cdef double won, surprise = miss + part, whole_part = part
    cdef Agreement* agreement
    cdef int index
    miss -= self.miss_mean
    part -= self.part_mean
    self.miss_mean = flushed(self.miss_mean + miss / TRACKING)
    self.part_mean = flushed(self.part_mean + part / TRACKING)
    push -= self.push_mean
    self.push_mean = flushed(self.push_mean + push / TRACKING)
    self.variance = flushed(self.variance + (miss * miss - self.variance) / TRACKING)
    if not self.limit:
        return False
    # A link is never known exactly, so a great event in the source is no more than one witness.
    cdef double precision = 1 / (self.variance + 0.02 * part * part + 1e-60)
    cdef double score = miss * part * precision, information = part * part * precision
    self.block_score += score
    self.block_information += information
    self.block_rows += 1
    if self.block_rows >= WANDER_BLOCK:
        close_block(self)
    self.peak, precision = 0, 1 / (self.variance + 0.02 * push * push + 1e-60)
    for index in range(SCALINGS):
        won = scalings[index] * (score - 0.5 * scalings[index] * information)
        if 0 < scalings[index] < 0.5:
            won = scalings[index] * push * precision * (miss - 0.5 * scalings[index] * push)
        won = min(won / self.wander, 2.0)
        self.sums[index] = min(max(self.sums[index] + won, 0), 3 * self.limit)
        if not self.sums[index]:
            self.starts[index] = row + 1
        elif self.sums[index] > self.peak:
            self.peak, self.onset = self.sums[index], self.starts[index]
    self.lost = 0
    for index in range(2):
        agreement = &self.agreements[index]
        agree(agreement, surprise, whole_part, TRACKING if index else QUICK, self.limit, row)
        self.lost = max(self.lost, agreement.alarm)
        if agreement.alarm * self.limit > self.peak:
            self.peak, self.onset = agreement.alarm * self.limit, agreement.onset
    return self.peak > self.limit
