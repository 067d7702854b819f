from gsqopt.cli.main import main

main()
