-- An unnamed statement is planned with its arguments, so a filter that is not given costs nothing.
SELECT uid, created_at
FROM stepwell.runs
WHERE deleted_at IS NOT NULL
  AND ($1::text IS NULL OR namespace = $1)
  AND (cardinality($2::text[]) = 0 OR namespace = ANY ($2))
  AND ($3::text IS NULL OR workflow = $3)
  AND ($4::text IS NULL OR phase = $4)
  AND ($5::text IS NULL OR labels @@ $5::jsonpath)
  AND ($6::timestamptz IS NULL OR (created_at, uid) < ($6, $7::text))
ORDER BY created_at DESC, uid DESC
LIMIT $8;
