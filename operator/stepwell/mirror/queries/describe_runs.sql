-- The runs $1 in that order, with payloads if $2, up to the one that passes $3 bytes.
WITH RECURSIVE page (position, bytes, run) AS (
    SELECT 0, 0, NULL::text
    UNION ALL
    SELECT position + 1, bytes + coalesce(octet_length(next.run), 0), next.run
    FROM page LEFT JOIN LATERAL (
        SELECT jsonb_build_object(
            'uid', uid, 'namespace', namespace, 'name', name, 'workflow', workflow, 'version', version,
            'fingerprint', fingerprint, 'labels', labels, 'phase', phase, 'reason', reason, 'message', message,
            'created_at', created_at, 'started_at', started_at, 'finished_at', finished_at, 'program', program,
            'progress', progress, 'started_by', started_by,
            'parent_uid', parent_uid, 'parent_name', parent_name, 'parent_step', parent_step,
            'spec', CASE WHEN $2 THEN spec ELSE spec - 'input' END,
            'input', CASE WHEN $2 AND spec IS NULL THEN input END,
            'output', CASE WHEN $2 THEN output END,
            'published', CASE WHEN $2 THEN published END
        )::text AS run
        FROM stepwell.runs
        WHERE uid = ($1::text[])[position + 1]
        LIMIT 1
    ) AS next ON true
    WHERE position < cardinality($1) AND bytes < $3
)
SELECT run FROM page WHERE position > 0 ORDER BY position;
