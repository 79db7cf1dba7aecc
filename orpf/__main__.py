from orpf.cli import main

main()
