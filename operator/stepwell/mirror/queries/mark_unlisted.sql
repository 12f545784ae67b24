-- A run that was mirrored before a list began, and is not in it, has been deleted.
UPDATE stepwell.runs SET deleted_at = now()
WHERE deleted_at IS NULL
  AND mirrored_at < $2
  AND (cardinality($3::text[]) = 0 OR namespace = ANY ($3))
  AND NOT EXISTS (SELECT FROM unnest($1::text[]) AS listed (uid) WHERE listed.uid = runs.uid);
