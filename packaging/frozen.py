"""Where the stand-alone program starts."""

import multiprocessing

if __name__ == "__main__":
    multiprocessing.freeze_support()  # a worker process is this same program, and branches off here

    from regviewer.cli.main import main

    raise SystemExit(main())
