// A stand-in for `duckdb -json`, on Node's DuckDB. Usage: node FILE NPM_FOLDER EXTENSION SQL
const [folder, extension, sql] = process.argv.slice(2);
const { DuckDBInstance } = require(require.resolve("@duckdb/node-api", { paths: [folder] }));

async function main() {
  const database = await DuckDBInstance.create(":memory:", { allow_unsigned_extensions: "true" });
  const connection = await database.connect();
  await connection.run(`LOAD '${extension}'`);
  const rows = (await connection.runAndReadAll(sql)).getRowObjectsJS();
  console.log(JSON.stringify(rows, (_, value) => (typeof value === "bigint" ? Number(value) : value)));
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
