# What compiled code in other packages may use.

from streamdi.inference.evidence._tilts cimport Tilts
