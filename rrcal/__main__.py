from rrcal.cli import main

main()
