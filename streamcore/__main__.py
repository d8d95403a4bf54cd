from streamcore.pipelines.cli import main

main()
