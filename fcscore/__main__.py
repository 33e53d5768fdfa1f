from fcscore.cli.main import main

main()
