from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True, transactional_ddl=True)
with context.begin_transaction():
    # The revision that the upgrade starts from tells a migration which release wrote the rows.
    context.config.attributes["from_revision"] = context.get_context().get_current_revision()
    context.run_migrations()
