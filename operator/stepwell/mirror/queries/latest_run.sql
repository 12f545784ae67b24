SELECT runs.uid, definitions.spec
FROM stepwell.runs LEFT JOIN stepwell.definitions USING (fingerprint)
WHERE runs.namespace = $1 AND runs.name = $2
ORDER BY runs.created_at DESC, runs.mirrored_at DESC
LIMIT 1;
