-- A value changes and changes back, and a version column catches it.
--
-- expect 2pl:level=read-committed postgres:level=read-committed => holds

-- `version` counts the writes, so the editor can tell afterwards whether it missed any.
create table counter (id int primary key, n int not null, version int not null);
insert into counter values (1, 5, 0);

client editor;
begin;
select n, version into :n, :version from counter where id = 1;
update counter set n = :n * 2, version = version + 1 where id = 1 and version = :version returning version into :stored;
assert nothing_missed: :stored is null or :stored = :version + 1;
commit;

client meddler;
update counter set n = n + 1, version = version + 1 where id = 1;
update counter set n = n - 1, version = version + 1 where id = 1;
