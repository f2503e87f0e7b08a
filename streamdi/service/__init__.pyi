from .demo import run_demo as run_demo
from .watch import run_watch as run_watch
from .watch import start_logging as start_logging
from .worker import run_worker as run_worker
