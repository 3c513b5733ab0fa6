-- The doctors lock the rows that they count, which mends the write skew.
--
-- expect si si:conflict=first-updater postgres:level=repeatable-read => clean
-- expect postgres:level=read-committed => holds

create table doctors (name text primary key, on_call boolean not null);
insert into doctors values ('alice', true), ('bob', true);

client alice;
begin;
select count(*) into :n from (select name from doctors where on_call for update) locked;
if :n >= 2 then
  update doctors set on_call = false where name = 'alice';
end if;
commit;

client bob;
begin;
select count(*) into :n from (select name from doctors where on_call for update) locked;
if :n >= 2 then
  update doctors set on_call = false where name = 'bob';
end if;
commit;

invariant someone_on_call: select count(*) >= 1 from doctors where on_call;
