SELECT DISTINCT name FROM stepwell.runs WHERE namespace = $1 AND labels ->> 'stepwell.dev/replay-of' = $2
