"""Actions that work out at run time what a migration has to do."""

from pydantic import BaseModel

from stepwell import ActionContext, Node, action


class Schema(BaseModel):
    tables: dict[str, list[str]]
    """Each table, with those that it refers to."""
    dry_run: bool = False


class Table(BaseModel):
    name: str


@action("plan-migration")
async def plan_migration(context: ActionContext, schema: Schema) -> list[str]:
    nodes = [
        Node(name=table, action="copy-table", input={"name": table}, after=referred)
        for table, referred in schema.tables.items()
    ]
    return context.add_nodes("copy", nodes, mode="record" if schema.dry_run else "schedule")


@action("copy-table")
async def copy_table(context: ActionContext, table: Table) -> None:
    context.logger.info("copying %s", table.name)
