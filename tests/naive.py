"""Slow, obvious references, from the equations of Jiao et al. (2013) in exact fractions."""

import math
from collections import Counter
from fractions import Fraction

HALF = Fraction(1, 2)


def kt(symbols, alphabet):
    """Equation 23."""
    seen, probability = Counter(), Fraction(1)
    for total, symbol in enumerate(symbols):
        probability *= (seen[symbol] + HALF) / (total + HALF * alphabet)
        seen[symbol] += 1
    return probability


def weighted(observations, alphabet, forced=0):
    """Equation 24 over (context, symbol) pairs. The first `forced` levels always split."""
    if not observations:
        return Fraction(1)
    own = kt([symbol for _, symbol in observations], alphabet)
    if not observations[0][0]:
        return own
    split = math.prod(
        weighted([(c[1:], s) for c, s in observations if c[0] == branch], alphabet, forced - 1)
        for branch in {context[0] for context, _ in observations}
    )
    return split if forced > 0 else HALF * own + HALF * split


def next_pmf(observations, context, alphabet):
    """Equation 25."""
    before = weighted(observations, alphabet)
    return [weighted([*observations, (context, s)], alphabet) / before for s in range(alphabet)]


def own_pmf(symbols, i, depth, alphabet, window=None):
    def context(j):
        return tuple(symbols[j - lag] for lag in range(1, depth + 1))

    first = max(depth, i - window) if window else depth
    return next_pmf([(context(j), symbols[j]) for j in range(first, i)], context(i), alphabet)


def entropy(pmf):
    return -sum(p * math.log2(p) for p in pmf)


def divergence(first, second):
    return sum(p * math.log2(p / q) for p, q in zip(first, second, strict=True))


def terms(px, py, m, c, x, y):
    """[estimator][forward, reverse], from x's pmf m and y's pmf c[x] given both pasts."""
    joint = [m[a] * p for a in range(len(m)) for p in c[a]]
    apart = [m[a] * p for a in range(len(m)) for p in py]
    return [
        (math.log2(c[x][y] / py[y]), math.log2(m[x] / px[x])),
        (entropy(py) - entropy(joint) + entropy(m), entropy(px) - entropy(m)),
        (divergence(c[x], py), divergence(m, px)),
        (divergence(joint, apart), divergence(m, px)),
    ]


def joint_terms(xs, ys, alphabets, depth, window=None):
    ax, ay = alphabets
    pairs = [x * ay + y for x, y in zip(xs, ys, strict=True)]
    rows = []
    for i in range(depth, len(xs)):
        joint = own_pmf(pairs, i, depth, ax * ay, window)
        m = [sum(joint[a * ay : (a + 1) * ay]) for a in range(ax)]
        c = [[p / m[a] for p in joint[a * ay : (a + 1) * ay]] for a in range(ax)]
        px, py = own_pmf(xs, i, depth, ax, window), own_pmf(ys, i, depth, ay, window)
        rows.append(terms(px, py, m, c, xs[i], ys[i]))
    return rows


def mixture_pmf(layout, tier, streams, i, first, alphabet):
    """Bayes' rule over the whole-sequence probabilities of the layout's trees."""
    ((target, _),) = layout.target

    def evidence(symbol):
        total = 0
        for tree in layout.trees:
            if tree.tier <= tier:
                observations = [
                    (
                        tuple(
                            tuple(streams[s][j - lag] for s, lag in variable)
                            for variable in tree.forced + tree.weighted
                        ),
                        symbol if j == i else streams[target][j],
                    )
                    for j in range(first, i + 1)
                ]
                total += Fraction(tree.prior) * weighted(observations, alphabet, len(tree.forced))
        return total

    weights = [evidence(symbol) for symbol in range(alphabet)]
    return [weight / sum(weights) for weight in weights]


def mixture_terms(layouts, xs, ys, alphabets, depth, window=None):
    (of_y, of_x), (ax, ay) = layouts, alphabets
    rows = []
    for i in range(depth, len(xs)):
        first = max(depth, i - window) if window else depth
        m = mixture_pmf(of_x, 1, (xs, ys), i, first, ax)
        c = [mixture_pmf(of_y, 2, ([*xs[:i], a], ys), i, first, ay) for a in range(ax)]
        px, py = own_pmf(xs, i, depth, ax, window), own_pmf(ys, i, depth, ay, window)
        rows.append(terms(px, py, m, c, xs[i], ys[i]))
    return rows


class LogTree:
    """The same tree with every probability as a logarithm, for long inputs."""

    def __init__(self, alphabet):
        self.alphabet = alphabet
        self.counts, self.log_own, self.log_split, self.log_weighted = (Counter() for _ in range(4))

    def learn(self, context, symbol):
        """Returns the log2 probability that the symbol had."""
        change = 0.0
        for length in range(len(context), -1, -1):
            node = context[:length]
            total = self.counts[node, None] + self.alphabet / 2
            self.log_own[node] += math.log2((self.counts[node, symbol] + 0.5) / total)
            self.counts.update([(node, symbol), (node, None)])
            self.log_split[node] += change
            low, high = sorted((self.log_own[node], self.log_split[node]))
            now = high + math.log2(1 + 2 ** (low - high)) - 1
            if length == len(context):
                now = self.log_own[node]
            change, self.log_weighted[node] = now - self.log_weighted[node], now
        return change


def code_length(symbols, depth, alphabet):
    tree = LogTree(alphabet)
    contexts = (tuple(symbols[i - depth : i][::-1]) for i in range(depth, len(symbols)))
    return -sum(tree.learn(c, s) for c, s in zip(contexts, symbols[depth:], strict=True))
