import sys

from lowspan._cli.main import main

sys.exit(main())
