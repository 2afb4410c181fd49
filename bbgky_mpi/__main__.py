import sys

from bbgky_mpi.cli import main

sys.exit(main())
