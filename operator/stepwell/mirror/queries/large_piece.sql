SELECT substr(whole.text, $6 + 1, $7) AS text
FROM stepwell.runs, LATERAL (
    SELECT state AS text FROM stepwell.checkpoints WHERE $5 AND run_uid = uid AND last_event = $4
    UNION ALL
    SELECT data::text FROM stepwell.events WHERE NOT $5 AND run_uid = uid AND seq = $4
) AS whole
WHERE namespace = $1 AND name = $2 AND uid = $3;
