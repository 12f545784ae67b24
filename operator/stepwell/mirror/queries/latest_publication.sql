SELECT started_at IS NOT NULL AS has_started, program, published
FROM stepwell.runs
WHERE namespace = $1 AND name = $2
ORDER BY created_at DESC, mirrored_at DESC
LIMIT 1;
