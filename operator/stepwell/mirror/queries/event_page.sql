-- Up to $5 events after $2 and until $3, of the step $4 if that is given. The page ends with the one that passes $6
-- bytes, and leaves out data that alone is more than that.
WITH RECURSIVE page (position, bytes, seq, type, at, step, data) AS (
    SELECT 0, 0, $2::bigint, NULL::text, NULL::timestamptz, NULL::text, NULL::text
    UNION ALL
    SELECT position + 1, bytes + octet_length(next.data), next.*
    FROM page, LATERAL (
        SELECT seq, type, at, step, data::text FROM stepwell.events
        WHERE run_uid = $1 AND seq > page.seq AND seq <= $3 AND ($4::text IS NULL OR step = $4 OR type = 'Snapshot')
        ORDER BY seq
        LIMIT 1
    ) AS next
    WHERE position < $5 AND bytes < $6
)
SELECT seq, type, (extract(epoch FROM at) * 1000)::bigint AS at, step,
       CASE WHEN octet_length(data) <= $6 THEN data END AS data,
       position = $5 OR bytes >= $6 AS fills_page
FROM page
WHERE position > 0
ORDER BY seq;
