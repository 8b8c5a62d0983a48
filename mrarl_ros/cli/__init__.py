"""The `mrarl` command. Each subcommand is imported only when it runs, so help is quick."""
