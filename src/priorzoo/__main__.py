"""`python -m priorzoo`."""

from priorzoo.cli import main

main()
