"""`python -m fedts` is the `fedts` command."""

from fedts.cli import main

raise SystemExit(main())
