# What compiled code in other packages may use.

from streamdi.ctw._forest cimport Forest, OWN, PAST, PRESENT
from streamdi.ctw._history cimport History, Variables
from streamdi.ctw._numeric cimport Many, ROOT, STEP_BITS, Scaled, Three, Two, Width, renormalise, scale_factor, symbols_in, unlikely
from streamdi.ctw._stream cimport PairStream, Stream
