from .demo import run_demo as run_demo
from .step import MonitorStep as MonitorStep
from .watch import run_watch as run_watch
from .watch import start_logging as start_logging
from .watches import read_settings as read_settings
from .watches import settings_from as settings_from
from .worker import run_worker as run_worker
