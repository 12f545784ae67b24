-- By its name $2, or else by its Workflow $3 and key $4. Of those with a key, one that ran comes first.
SELECT runs.uid, definitions.spec AS definition
FROM stepwell.runs LEFT JOIN stepwell.definitions USING (fingerprint)
WHERE namespace = $1 AND (name = $2 OR (workflow = $3 AND labels ->> 'stepwell.dev/key' = $4))
ORDER BY $4 IS NOT NULL AND started_at IS NOT NULL DESC, created_at DESC, mirrored_at DESC
LIMIT 1;
