"""`python -m bvqpco_hw` is the bvqpco command."""

from bvqpco_hw.cli.main import main

if __name__ == "__main__":
    main()
