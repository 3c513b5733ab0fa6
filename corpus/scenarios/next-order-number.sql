-- Each new order takes the highest number plus one.
-- Two clients can read the same highest number.
--
-- expect 2pl mvto mv2pl ssi => clean
-- expect si postgres:level=repeatable-read => breaks numbers_differ; shows G2

create table orders (id int primary key, number int not null);
insert into orders values (1, 100);

client c2;
begin;
select max(number) into :highest from orders;
insert into orders values (2, :highest + 1);
commit;

client c3;
begin;
select max(number) into :highest from orders;
insert into orders values (3, :highest + 1);
commit;

invariant numbers_differ: select count(distinct number) = count(*) from orders;
