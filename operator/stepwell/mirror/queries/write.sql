-- One statement, so it is all or nothing. A batch that another writer got to first fails on the key of `events`.
WITH new_definitions AS (
    INSERT INTO stepwell.definitions
    SELECT * FROM jsonb_populate_recordset(NULL::stepwell.definitions, $1)
    ON CONFLICT DO NOTHING
), changed_runs AS (
    INSERT INTO stepwell.runs
    SELECT * FROM jsonb_populate_recordset(NULL::stepwell.runs, $2)
    ON CONFLICT (uid) DO UPDATE
    SET (version, fingerprint, labels, phase, reason, message, output, started_at, finished_at, mirrored_at,
         last_fact, last_event, program, published, progress, started_by)
      = (excluded.version, excluded.fingerprint, excluded.labels, excluded.phase, excluded.reason, excluded.message,
         excluded.output, excluded.started_at, excluded.finished_at, excluded.mirrored_at,
         excluded.last_fact, excluded.last_event, excluded.program, excluded.published, excluded.progress,
         excluded.started_by),
        input = coalesce(excluded.input, runs.input),
        spec = coalesce(excluded.spec, runs.spec)
), earlier_steps AS (
    -- It does not see the rows that this statement adds, and no name comes back in a later history.
    DELETE FROM stepwell.steps WHERE run_uid = ANY (ARRAY(SELECT jsonb_array_elements_text($5)))
), changed_checkpoints AS (
    INSERT INTO stepwell.checkpoints
    SELECT * FROM jsonb_populate_recordset(NULL::stepwell.checkpoints, $6)
    ON CONFLICT (run_uid) DO UPDATE SET (last_event, state) = (excluded.last_event, excluded.state)
), changed_steps AS (
    INSERT INTO stepwell.steps
    SELECT * FROM jsonb_populate_recordset(NULL::stepwell.steps, $3)
    ON CONFLICT (run_uid, name) DO UPDATE
    SET (phase, reason, message, event, attempts, output, started_at, finished_at, child_name)
      = (excluded.phase, excluded.reason, excluded.message, excluded.event, excluded.attempts, excluded.output,
         excluded.started_at, excluded.finished_at, excluded.child_name)
)
INSERT INTO stepwell.events
SELECT * FROM jsonb_populate_recordset(NULL::stepwell.events, $4);
