"""How the commands print: tables, trees of steps, JSON and YAML."""
