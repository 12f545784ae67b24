-- Up to $3 runs of the namespaces $2 that ended before $1, until they have $4 events. Each goes whole or not at all.
WITH expired AS (
    SELECT uid, last_event, coalesce(finished_at, deleted_at) AS ended_at
    FROM stepwell.runs AS run
    WHERE deleted_at IS NOT NULL
      AND coalesce(finished_at, deleted_at) < $1
      AND (cardinality($2::text[]) = 0 OR namespace = ANY ($2))
      -- A replay learns from its source's children, and from its earlier replays, what must not be repeated.
      AND NOT EXISTS (
          SELECT FROM stepwell.runs AS parent
          WHERE parent.uid = run.parent_uid
            AND (parent.program IS NULL
                 OR EXISTS (SELECT FROM stepwell.steps WHERE run_uid = parent.uid AND name = run.parent_step))
      )
      AND NOT EXISTS (
          SELECT FROM stepwell.runs AS source
          WHERE source.namespace = run.namespace
            AND source.name = run.labels ->> 'stepwell.dev/replay-of'
            AND source.uid <> run.uid
            AND source.finished_at <= coalesce(run.finished_at, run.deleted_at)
      )
    ORDER BY ended_at
    LIMIT $3
), batch AS (
    SELECT uid, sum(last_event) OVER (ORDER BY ended_at, uid) - last_event AS earlier_events FROM expired
)
DELETE FROM stepwell.runs
WHERE uid = ANY (ARRAY(SELECT uid FROM batch WHERE earlier_events < $4))
RETURNING uid;
