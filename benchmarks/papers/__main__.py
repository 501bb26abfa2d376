from benchmarks.papers.command import main

raise SystemExit(main())
